"""Regional spectral measures with logistic regression (Escudero et al., 2013)."""
