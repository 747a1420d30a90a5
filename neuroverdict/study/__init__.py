"""A whole study, from the participant's id to a BIDS dataset with reports."""
