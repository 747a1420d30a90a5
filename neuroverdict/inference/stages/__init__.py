"""What a run does with a stream. Each stage takes every event, and yields messages."""
