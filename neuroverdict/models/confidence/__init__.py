"""How far a score can be believed."""
