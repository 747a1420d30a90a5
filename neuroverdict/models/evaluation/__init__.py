"""Nested validation, and its figures."""
