"""The simulated study of each method: its device, its task, and the effect that is planted."""

from collections.abc import Callable
from dataclasses import dataclass

from neuroverdict.base.errors import InputError
from neuroverdict.stimuli.paradigms import (
    AuditoryOddball,
    Mismatch,
    Paradigm,
    Rest,
    Triangles,
    VisualOddball,
)


@dataclass(frozen=True)
class SimulatedStudy:
    """How a method's cohort is recorded. Without a rate or channels, the device's are used."""

    device: str
    planted: str
    seconds: float
    needs: tuple[str, ...] = ()
    """The channels that carry the effect."""
    paradigm: str = "none"
    tasks: Callable[[float], list[Paradigm]] = lambda _: []
    """The paradigm, shortened to about so many seconds."""
    sfreq: float | None = None
    channels: tuple[str, ...] | None = None


def _short_triangles(seconds: float) -> list[Paradigm]:
    return [Triangles(blocks=1, predicted=14, unpredicted=2, longest=4)]


def _short_erp(seconds: float) -> list[Paradigm]:
    trials = min(max(int((seconds - 15) / 2.8), 10), 1000)
    return [
        AuditoryOddball(trials=trials, target_share=0.2, distractor_share=0.2, spacing=1),
        VisualOddball(trials=trials, target_share=0.2, distractor_share=0.2, spacing=1),
        Mismatch(trials=int(1.6 * trials), duration_share=0.15, pitch_share=0.15),
    ]


def _short_oddball(seconds: float) -> list[Paradigm]:
    trials = min(max(int(seconds - 5), 10), 3000)
    return [AuditoryOddball(trials=trials, target_share=0.2, distractor_share=0, spacing=1)]


def _short_rest(seconds: float) -> list[Paradigm]:
    return [Rest(block_seconds=max(seconds / 4, 1), margin=0)]


_ERP_CHANNELS = ("Fz", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz")
_RESTING = SimulatedStudy("qsi", "coherence", 60, ("T7", "P3"))
STUDIES = {
    "coherence-kpls": _RESTING,
    "riemann": _RESTING,
    "ensemble": _RESTING,
    "stockwell-knn": SimulatedStudy(
        "activetwo", "burst", 76, ("F2",), "triangles", _short_triangles
    ),
    "erp-mkl": SimulatedStudy("qsi", "erp", 296, (), "erp", _short_erp, 256.0, ("Fz", "Cz", "Pz")),
    "erp-linear": SimulatedStudy(
        "qsi", "erp", 155, (), "auditory-oddball", _short_oddball, 256.0, _ERP_CHANNELS
    ),
    "alpha-wavelet": SimulatedStudy("comet", "alpha share", 120, ("T8",), "rest", _short_rest),
    "spectral-logistic": SimulatedStudy("magnes", "spectrum", 42),
}


def get_study(method: str) -> SimulatedStudy:
    """The study of a built-in method. Any other name is an error that lists them."""
    if method not in STUDIES:
        raise InputError(f"No effect is simulated for '{method}'. Choose {', '.join(STUDIES)}.")
    return STUDIES[method]
