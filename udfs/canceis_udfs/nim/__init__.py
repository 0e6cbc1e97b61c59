"""The kernels of nearest-neighbour imputation."""
