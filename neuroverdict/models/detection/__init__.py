"""The test for an evoked difference between two conditions, which needs no training."""
