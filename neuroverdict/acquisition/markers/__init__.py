"""Markers from event tables and trigger channels, merged with those of a source."""
