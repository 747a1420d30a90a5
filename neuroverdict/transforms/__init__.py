"""Welch, Stockwell and Morlet transforms of plain arrays, a chunk at a time.

These are the classes that a run uses. Each takes the sampling rate first, and has a method `push`
that takes the next samples as an array of shape (n_channels, n_times). How the signal is cut into
chunks does not change the result, and memory does not grow with its length.
"""

from neuroverdict.transforms.morlet import Morlet
from neuroverdict.transforms.stockwell import Stockwell
from neuroverdict.transforms.welch import Welch

__all__ = ["Morlet", "Stockwell", "Welch"]
