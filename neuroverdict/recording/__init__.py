"""Our XDF recordings: the recorder, their reader, and the exports to FIF and BIDS."""
