"""The kernels of household EM."""
