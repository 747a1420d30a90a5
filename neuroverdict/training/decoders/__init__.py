"""From one person's recordings to a validated decoder."""
