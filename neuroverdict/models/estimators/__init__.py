"""Estimators that have no maintained form elsewhere. They know nothing of EEG."""
