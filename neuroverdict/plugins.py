"""The types that a source or a method of your own needs."""

from collections.abc import Sequence

from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.acquisition.source import Source, SourceOptions
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Channel, Chunk, Gap, Marker, StreamInfo
from neuroverdict.models.method import Accumulator, Fitted, Method, SignalInfo, TrainingSet
from neuroverdict.models.settings import MethodSettings
from neuroverdict.streaming.epochs import Epochs
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import Windows

__all__ = [
    "Accumulator",
    "Channel",
    "Chunk",
    "Epochs",
    "Fitted",
    "Gap",
    "Marker",
    "Method",
    "MethodSettings",
    "Notice",
    "Segment",
    "SignalInfo",
    "Source",
    "StreamInfo",
    "TrainingSet",
    "Windows",
    "make_channels",
]


def make_channels(labels: Sequence[str]) -> tuple[Channel, ...]:
    """Describe a source's channels, with the kinds and positions that their labels imply.

    Parameters
    ----------
    labels : list of str
        One label for each row of the source's chunks.

    Returns
    -------
    tuple of Channel
        The `channels` of a `StreamInfo`. Chunks must hold values in each channel's SI `unit`.

    Examples
    --------
    >>> from neuroverdict.plugins import make_channels
    >>> [(channel.name, channel.kind) for channel in make_channels(["EEG T3", "VEOG"])]
    [('T7', 'eeg'), ('VEOG', 'eog')]
    """
    return describe_channels(list(labels), options=SourceOptions())[0]
