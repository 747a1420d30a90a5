"""Decoders: models of one person's single epochs or windows, which are called trials."""
