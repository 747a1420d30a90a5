"""P300 and mismatch negativity with multiple kernels, on the design of Laton et al. (2014)."""
