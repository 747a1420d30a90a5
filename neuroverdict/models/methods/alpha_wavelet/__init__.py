"""Each channel's share of resting alpha wavelet power (Witkowska et al.)."""
