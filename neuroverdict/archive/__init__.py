"""Working through many recordings, so that no file stops the rest and no result is lost."""
