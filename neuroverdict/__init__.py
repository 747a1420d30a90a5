"""Calibrated verdicts from streaming EEG and MEG. A research tool, not a medical device."""

__version__ = "0.1.0"
