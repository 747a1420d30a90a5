"""From a table of people to checked traces of their features."""
