"""Made-up streams for tests of the signal path."""

from dataclasses import dataclass
from itertools import cycle

import mne
import numpy as np

from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.acquisition.channels.positions import ELECTRODES
from neuroverdict.acquisition.channels.profiles import TEN_TWENTY
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.stream import Chunk, StreamInfo

NAMES = ("F3", "F4", "P3", "P4")
CAP = tuple(TEN_TWENTY.split())


def make_info(sfreq, names=NAMES, **fields):
    return StreamInfo("test", sfreq, describe_channels(names, options=SourceOptions())[0], **fields)


def noise(n_times, n_channels=4, seed=0):
    """White, at 10 µV."""
    return np.random.default_rng(seed).normal(0, 1e-5, (n_channels, n_times))


def scalp(n_times, names=CAP, seed=0):
    """White in time at about 10 µV, and as alike between neighbouring sites as real EEG is."""
    places = np.array([ELECTRODES[name] for name in names])
    sources = np.array([ELECTRODES[name] for name in CAP])
    spread = np.exp(-((places[:, None] - sources) ** 2).sum(axis=2) / 0.7)
    spread /= np.linalg.norm(spread, axis=1, keepdims=True)
    return spread @ noise(n_times, len(CAP), seed) + noise(n_times, len(names), seed + 100) / 4


def pieces(data, sizes):
    """`data` cut into the given sizes, over and over."""
    at = 0
    for size in cycle(sizes):
        if at >= data.shape[1]:
            return
        yield data[:, at : at + size]
        at += size


def chunks(data, sizes=(100,)):
    return [Chunk(piece) for piece in pieces(data, sizes)]


def cut_all(segmenter, events):
    segmenter.front_end.serve([segmenter])
    return [segment for _, segment in segmenter.front_end.segments(events)]


def make_raw(data, sfreq, names=NAMES, markers=()):
    raw = mne.io.RawArray(data, mne.create_info(list(names), sfreq, "eeg"), verbose="error")
    onsets = [sample / sfreq for sample, _ in markers]
    return raw.set_annotations(mne.Annotations(onsets, 0, [label for _, label in markers]))


@dataclass
class Scripted:
    """A source that yields the given events, and raises any exception among them."""

    info: StreamInfo
    script: list
    closed: bool = False

    def events(self):
        for event in self.script:
            if isinstance(event, BaseException):
                raise event
            yield event

    def close(self):
        self.closed = True
