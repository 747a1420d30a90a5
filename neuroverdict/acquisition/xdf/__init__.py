"""The XDF format: its chunks, its stream headers, which LSL shares, and other programs' files."""
