"""Point maps: kernels, solvers, one file a method family, and the inverse. Internal."""
