"""The methods, the way from a score to a decision, and the model file."""
