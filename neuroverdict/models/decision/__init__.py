"""From a score to a probability, and from a probability to a decision."""
