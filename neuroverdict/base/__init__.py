"""What every part shares: the stream types, errors, limits and safe output."""
