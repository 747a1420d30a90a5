"""What the benchmarks share: timing, checks, and simulated input."""

import statistics
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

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
    """Print one line of a benchmark's results."""
    print(f"  {what:<58} {value}", flush=True)


def require_agreement(what: str, ours: Array, theirs: Array, tolerance: float) -> None:
    """Stop unless the results agree to `tolerance` of the peak."""
    error = np.abs(ours - theirs).max() / np.abs(theirs).max()
    if not error <= tolerance:
        raise SystemExit(f"We differ from {what} by {error:.2g} of the peak. Nothing is timed.")
    report(f"largest difference from {what}, over the peak", f"{error:.1e}")


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e6
    if sys.platform == "linux":  # Its ru_maxrss would include the parent's peak.
        status = Path("/proc/self/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def numbered(count: int) -> tuple[str, ...]:
    """Names for a cap of any size."""
    return tuple(f"E{number}" for number in range(count))


def noise(n_times: int, n_channels: int = 64, seed: int = 0) -> Array:
    """(n_channels, n_times) of white noise at 10 µV."""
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


def as_raw(
    data: Array, names: tuple[str, ...] = NAMES, markers: Sequence[tuple[int, str]] = ()
) -> object:
    """An `mne.io.Raw` of EEG at 512 Hz, with markers given by sample number."""
    import mne

    raw = mne.io.RawArray(data, mne.create_info(list(names), SFREQ, "eeg"), verbose="error")
    onsets = [sample / SFREQ for sample, _ in markers]
    return raw.set_annotations(mne.Annotations(onsets, 0, [label for _, label in markers]))


def noise_recording(seconds: int, names: tuple[str, ...] = NAMES, seed: int = 0) -> object:
    """Simulated noise, with the markers 1 and 2 in turn every half second."""
    markers = [(i * SFREQ // 2, "12"[i % 2]) for i in range(1, 2 * seconds - 2)]
    return as_raw(noise(seconds * SFREQ, len(names), seed), names, markers)


def noise_cohort(count: int, names: tuple[str, ...] = NAMES, seconds: int = 10) -> list[dict]:
    """The rows of a cohort of simulated noise, whose two classes do not differ."""
    return [
        {"subject": i, "label": i % 2, "path": noise_recording(seconds, names, i)}
        for i in range(count)
    ]


def noise_model(method: str, names: tuple[str, ...] = NAMES, **settings: object) -> nv.Model:
    """A real fit on simulated noise. What a verdict costs does not depend on its being right."""
    settings = {"channels": "all"} | settings
    return nv.train(noise_cohort(8, names), method, settings=settings, cache=False)
