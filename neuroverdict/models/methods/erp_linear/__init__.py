"""Binned amplitudes and a shrinkage discriminant (after Blankertz et al., 2011)."""
