"""What a stream's channels are: their names, kinds, units and positions."""

from neuroverdict.acquisition.channels.description import describe_channels
from neuroverdict.acquisition.channels.labels import canonical_name

__all__ = ["canonical_name", "describe_channels"]
