"""What the terminal, the monitor and the report on a recording all make of a run's messages."""
