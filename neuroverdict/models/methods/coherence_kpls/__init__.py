"""Treatment response from resting coherence (Khodayari-Rostamabad et al., 2010)."""
