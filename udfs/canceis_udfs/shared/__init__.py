"""What every method's kernels build on."""
