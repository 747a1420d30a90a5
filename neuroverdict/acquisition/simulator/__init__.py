"""Simulated recordings for each device profile, with group effects planted in known places."""

from neuroverdict.acquisition.simulator.cohort import simulate_cohort
from neuroverdict.acquisition.simulator.source import open_simulated

__all__ = ["open_simulated", "simulate_cohort"]
