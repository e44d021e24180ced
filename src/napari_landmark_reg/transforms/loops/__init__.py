"""The compiled evaluation of kernels and their sums."""
