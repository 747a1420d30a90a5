"""A user's own scikit-learn classifier on a method's features."""
