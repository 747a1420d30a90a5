"""The waveforms, in µV, that follow a stimulus or make a blink."""

from typing import NamedTuple

import numpy as np

from neuroverdict.acquisition.simulator.subject import SITES, Subject
from neuroverdict.base.stream import Array
from neuroverdict.stimuli.schedule import DIGITS

SECONDS = 1.0


class Component(NamedTuple):
    """A Gaussian wave that is largest at `site`. Times are in seconds."""

    name: str
    microvolts: float
    latency: float
    width: float
    """The standard deviation in time."""
    site: str


HEARD = (Component("N100", -5, 0.1, 0.02, "FCz"), Component("P200", 4, 0.18, 0.025, "Cz"))
SEEN = (Component("N100", -4, 0.12, 0.02, "Oz"), Component("P200", 4, 0.2, 0.025, "Pz"))
N200 = Component("N200", -4, 0.245, 0.022, "FCz")
P300 = Component("P300", 16, 0.36, 0.06, "Pz")
P3A = Component("P3a", 7, 0.32, 0.045, "Cz")
SMALL_P3A = P3A._replace(microvolts=2.5)
RESPONSES = {
    "auditory/standard": HEARD,
    "auditory/target": (*HEARD, N200, P300),
    "auditory/distractor": (*HEARD, N200, P3A),
    "visual/standard": SEEN,
    "visual/target": (*SEEN, N200, P300._replace(latency=0.4)),
    "visual/distractor": (*SEEN, N200, P3A._replace(latency=0.36)),
    "mmn/standard": HEARD,
    "mmn/duration": (*HEARD, Component("MMN", -8, 0.22, 0.03, "Fz"), SMALL_P3A),
    "mmn/pitch": (*HEARD, Component("MMN", -8, 0.17, 0.03, "Fz"), SMALL_P3A),
    "triangle/standard": SEEN,
    "triangle/left": SEEN,
    "triangle/up": SEEN,
    "triangle/right": (*SEEN, P300._replace(microvolts=6)),
    "triangle/predicted": (*SEEN, P300._replace(latency=0.32)),
    "triangle/random": (*SEEN, N200, P300._replace(latency=0.4)),
}


def response_to(label: str, chosen: str) -> str | None:
    """The key in `RESPONSES` of what a marker evokes. Only the `chosen` digit is a target."""
    if label in DIGITS:
        return "visual/target" if label == chosen else "visual/standard"
    return label if label in RESPONSES else None


def evoked(subject: Subject, label: str, sfreq: float) -> Array:
    """This person's mean response (n_channels, n_times), from the stimulus's onset."""
    times = np.arange(int(SECONDS * sfreq)) / sfreq
    wave = np.zeros((len(subject.channels), len(times)))
    deficit = float(np.clip(subject.size_of("erp"), -2, 4))
    for peak in RESPONSES[label]:
        rng = subject.rng(peak.name)
        height = peak.microvolts * rng.lognormal(0, 0.15)
        latency = peak.latency * rng.normal(1, 0.03)
        if peak.name in ("P300", "MMN"):
            height *= max(1 - 0.6 * deficit, 0.1)
        if peak.name == "P300":
            latency += 0.06 * deficit
        pattern = subject.around(rng.normal(SITES[peak.site], 0.06), 0.6)
        wave += np.outer(height * pattern, _bell(times, latency, peak.width))
    if label == "triangle/predicted" and subject.planted == "burst":
        pattern = subject.around(subject.positions[subject.row("F2")], 0.12)
        burst = _bell(times, 0.25, 0.04) * np.cos(2 * np.pi * 17.5 * (times - 0.25))
        wave += np.outer(8 * max(0.3 + subject.size, 0) * pattern, burst)
    return wave


def blink(subject: Subject, sfreq: float) -> Array:
    """A blink (n_channels, n_times). EOG channels lie above, below, left and right of the eyes."""
    pattern = subject.around(SITES["eyes"], 0.4)
    eog = np.flatnonzero([channel.kind == "eog" for channel in subject.channels])
    pattern[eog] = np.resize([1.6, -0.9, 0.15, 0.15], len(eog))
    times = np.arange(int(SECONDS * sfreq)) / sfreq
    height = 140 * subject.rng("eyes").lognormal(0, 0.15)
    return np.outer(height * pattern, _bell(times, 0.25, 0.06))


def _bell(times: Array, centre: float, width: float) -> Array:
    return np.asarray(np.exp(-0.5 * ((times - centre) / width) ** 2))
