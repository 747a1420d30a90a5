"""Presents a paradigm, and sends its markers on LSL."""
