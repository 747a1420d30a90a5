"""Cohort tables and BIDS folders: who was recorded, under which label, and where."""
