"""Nested validation, and its metrics."""
