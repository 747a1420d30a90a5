"""Reading a source to its end, and making small ones, for the tests of acquisition."""

from collections import Counter
from contextlib import closing
from dataclasses import dataclass

import mne
import numpy as np

from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Chunk, Gap, Marker, StreamInfo


@dataclass
class Read:
    info: StreamInfo
    data: np.ndarray
    sizes: list
    markers: list
    gaps: list
    notices: list
    aliases: dict

    @property
    def labels(self):
        return Counter(label for _, label in self.markers)

    @property
    def warnings(self):
        raised = [notice.text for notice in self.notices if notice.kind == "warning"]
        return "\n".join([*self.info.warnings, *raised])


def read(sources, **options):
    """Also checks that markers come in order, just before the chunk that holds their sample."""
    chunks, markers, gaps, notices, waiting, position = [], [], [], [], [], 0
    aliases = {}
    with closing(open_source(sources, SourceOptions(**options))) as source:
        for event in source.events():
            if isinstance(event, Chunk):
                assert event.data.dtype == np.float64
                assert all(0 <= sample - position < event.data.shape[1] for sample in waiting)
                chunks.append(event.data)
                waiting, position = [], position + event.data.shape[1]
            elif isinstance(event, Marker):
                markers.append((event.sample, event.label))
                aliases.setdefault(event.label, set()).update(event.aliases)
                waiting.append(event.sample)
            elif isinstance(event, Gap):
                gaps.append((position, event.lost))
            elif isinstance(event, Notice):
                notices.append(event)
    assert not waiting
    assert markers == sorted(markers, key=lambda marker: marker[0])
    assert position == source.info.n_samples
    sizes = [chunk.shape[1] for chunk in chunks]
    return Read(source.info, np.hstack(chunks), sizes, markers, gaps, notices, aliases)


def noise(n_channels, n_times, seed=0):
    """In microvolts, with two decimals."""
    return np.random.default_rng(seed).normal(0, 20, (n_channels, n_times)).round(2)


def make_raw(n_times=1000, sfreq=100.0, trigger=None, names=("Fz", "Cz"), annotations=()):
    data, names, kinds = noise(len(names), n_times) * 1e-6, list(names), ["eeg"] * len(names)
    if trigger is not None:
        data, names, kinds = np.vstack([data, trigger]), [*names, "Status"], [*kinds, "stim"]
    raw = mne.io.RawArray(data, mne.create_info(names, sfreq, kinds), verbose="error")
    for onset, label in annotations:
        raw.annotations.append(onset, 0, label)
    return raw
