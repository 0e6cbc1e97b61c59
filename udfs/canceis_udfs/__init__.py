"""The numba kernels of canceis-db: arrays in, arrays out."""

# Two non-integers are equal within this share of the size of their terms.
TOLERANCE = 1e-9
