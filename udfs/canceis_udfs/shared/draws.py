"""Random numbers as a hash of a seed and a counter, so that threads, batches and row order cannot matter."""

import numpy as np

from canceis_udfs.shared.jit import inline, kernel


@inline
def mixed(seed: np.uint64, counter: int) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, "Fast splittable pseudorandom number generators")."""
    x = seed + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inline
def uniform(seed: np.uint64, counter: int) -> float:
    """From 0 up to, but never, 1."""
    return float(mixed(seed, counter) >> np.uint64(11)) * 2.0**-53


@inline
def tie_break(seed: np.uint64, counter: int) -> float:
    """Like `uniform`, with 22 bits, in 32-bit arithmetic so that a loop over it vectorises."""
    x = np.uint32(np.uint32(counter) * np.uint32(0x9E3779B1) + np.uint32(seed))
    x = np.uint32((x ^ (x >> np.uint32(16))) * np.uint32(0x85EBCA6B))
    x = np.uint32((x ^ (x >> np.uint32(13)) ^ np.uint32(seed >> np.uint64(32))) * np.uint32(0xC2B2AE35))
    return float(np.int32(x >> np.uint32(10))) * 2.0**-22


def uniforms(seeds: np.ndarray, counters: np.ndarray) -> np.ndarray:
    out = np.zeros(len(seeds))
    _fill_uniform(seeds.astype(np.uint64), counters.astype(np.int64), out)
    return out


@kernel
def _fill_uniform(seeds: np.ndarray, counters: np.ndarray, out: np.ndarray) -> None:
    for index in range(len(out)):
        out[index] = uniform(seeds[index], counters[index])
