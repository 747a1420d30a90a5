"""P300 and mismatch negativity with multiple kernels (Santos Febles et al., 2022)."""
