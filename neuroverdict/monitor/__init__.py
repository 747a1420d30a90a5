"""The web page that follows a run, as a subscriber like any other."""
