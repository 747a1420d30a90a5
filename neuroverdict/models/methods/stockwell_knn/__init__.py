"""One electrode, a few stimuli and one time-frequency box (Dvey-Aharon et al., 2015)."""
