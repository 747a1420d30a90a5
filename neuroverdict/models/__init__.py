"""Methods, their training and validation, and the model file."""
