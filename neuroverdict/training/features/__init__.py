"""Each recording's features at growing amounts of evidence, and their cache."""
