"""Stimulus paradigms: seeded schedules, and a presenter that sends their markers on LSL."""
