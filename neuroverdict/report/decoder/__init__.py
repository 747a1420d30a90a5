"""The report on a decoder's validation."""
