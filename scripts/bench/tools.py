"""What the benchmarks share: timing, checks, and simulated input."""

import statistics
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

import neuroverdict as nv
from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.acquisition.channels.profiles import PROFILES
from neuroverdict.base.stream import Array, Chunk, Event, StreamInfo

SFREQ = 512
NAMES = PROFILES["activetwo"].channels
clock = time.perf_counter if sys.platform == "win32" else time.process_time
"""Processor time, which other programs disturb less. Windows counts it too coarsely."""


def race(
    contenders: Mapping[str, Callable[[], object]], rounds: int = 5, seconds: float = 0.2
) -> dict[str, float]:
    """Median processor seconds a call. The contenders take turns, to share any slow spell."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, call in contenders.items():
            end = clock() + seconds
            while (start := clock()) < end:
                call()
                times[name].append(clock() - start)
    medians = {name: statistics.median(found) for name, found in times.items()}
    for name, median in medians.items():
        report(name, f"{median * 1000:.3f} ms")
    return medians


def report(what: str, value: str) -> None:
    print(f"  {what:<58} {value}", flush=True)


def require_agreement(what: str, ours: Array, theirs: Array, tolerance: float) -> None:
    error = np.abs(ours - theirs).max() / np.abs(theirs).max()
    if not error <= tolerance:
        raise SystemExit(f"We differ from {what} by {error:.2g} of the peak. Nothing is timed.")
    report(f"largest difference from {what}, over the peak", f"{error:.1e}")


def noise(n_times: int, n_channels: int = 64, seed: int = 0) -> Array:
    return np.random.default_rng(seed).normal(0, 1e-5, (n_channels, n_times))


@dataclass
class NoiseSource:
    """Simulated white noise that costs nothing to make: ten seconds of it, over and over."""

    seconds: float
    names: tuple[str, ...] = NAMES
    sfreq: int = SFREQ
    chunk: int = 32
    seed: int = 0
    info: StreamInfo = field(init=False)

    def __post_init__(self) -> None:
        channels = describe_channels(self.names, options=nv.SourceOptions())[0]
        self.info = StreamInfo("noise", self.sfreq, channels, simulated=True)
        self.data = noise(10 * self.sfreq, len(channels), self.seed)

    def events(self) -> Iterator[Event]:
        for first in range(0, round(self.seconds * self.sfreq), self.chunk):
            at = first % self.data.shape[1]
            yield Chunk(self.data[:, at : at + self.chunk])

    def close(self) -> None:
        pass


def noise_cohort(count: int, names: tuple[str, ...] = NAMES, seconds: int = 10) -> list[dict]:
    import mne

    info = mne.create_info(list(names), SFREQ, "eeg")
    return [
        {
            "subject": i,
            "label": "ab"[i % 2],
            "path": mne.io.RawArray(noise(seconds * SFREQ, len(names), i), info, verbose="error"),
        }
        for i in range(count)
    ]


def noise_model(method: str, names: tuple[str, ...] = NAMES, **settings: object) -> nv.Model:
    """A real fit on simulated noise. What a verdict costs does not depend on its being right."""
    settings = {"channels": "all"} | settings
    return nv.train(noise_cohort(8, names), method, settings=settings, cache=False)
