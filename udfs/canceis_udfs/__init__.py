"""The numba kernels of canceis-db: arrays in, arrays out."""

# Two non-integers are equal within this share of the size of their terms.
TOLERANCE = 1e-9
# A number that was kept in 32 bits is known less well, and from this size on not even to the unit.
SINGLE_TOLERANCE, SINGLE_WHOLE = 2.0**-23, 2.0**24
# A cell that is rightly empty, since its question was skipped. NaN is one that is missing.
EMPTY = float("-inf")
