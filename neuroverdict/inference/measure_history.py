"""Each condition's latest measures and maps, for the terminal, the monitor and the report."""

from typing import NamedTuple

from neuroverdict.base.errors import counted
from neuroverdict.inference.messages import Epoch, EpochTimeFrequency, Measure, Message

DIFFERENCE = "targets − standards"
_MOST_CONDITIONS = 64


class MeasureRow(NamedTuple):
    """One measure of one condition, in words."""

    condition: str
    measure: str
    epochs: int
    amplitude: str
    latency: str

    def describe(self) -> str:
        """The row on one line."""
        figures = f"{self.amplitude}, latency {self.latency}" if self.epochs else "unknown"
        return f"{self.condition}, {self.measure}: {figures} ({counted(self.epochs, 'epochs')})"


def still_needed(remaining: int | None) -> str:
    """An epoch's `remaining` in words, which are empty if that is not known."""
    if remaining is None:
        return ""
    return f"about {counted(remaining, 'trials')} more" if remaining else "enough"


class MeasureHistory:
    """Follows `epoch` messages. Those of `--epochs` take precedence over the detector's.

    Another thread may read it meanwhile, as nothing is changed in place.
    """

    def __init__(self) -> None:
        self.latest: dict[str, Epoch] = {}
        """For each marker that has a measure or a stop rule, its latest message."""
        self.mapped: dict[str, Epoch] = {}
        """For each marker, the latest message that has a `tfr`."""
        self.difference: list[Measure] = []

    def add(self, message: Message) -> None:
        """Take any message of the run."""
        if not isinstance(message, Epoch):
            return
        if message.measures or message.remaining is not None:
            self.latest = _updated(self.latest, message)
        if message.tfr:
            self.mapped = _updated(self.mapped, message)
        self.difference = message.difference or self.difference

    @property
    def asked(self) -> list[Measure]:
        """Those of any one condition, as all have the same channels and spans."""
        return next((epoch.measures for epoch in self.latest.values()), [])

    @property
    def channels(self) -> list[str]:
        """The channels that are measured, each once."""
        return list(dict.fromkeys(name for measure in self.asked for name in measure.channels))

    def rows(self) -> list[MeasureRow]:
        """The conditions in the order of their labels, and then the difference."""
        groups = [(label, epoch.measures) for label, epoch in sorted(self.latest.items())]
        return [
            MeasureRow(label, measure.name, measure.count, *measure.words())
            for label, measures in (*groups, (DIFFERENCE, self.difference))
            for measure in measures
        ]

    def progress(self) -> str:
        """What each condition still needs for the stop rule, or nothing without one."""
        needs = [(label, still_needed(e.remaining)) for label, e in sorted(self.latest.items())]
        return "; ".join(f"{label}: {text}" for label, text in needs if text)

    def maps(self, most: int) -> list[tuple[Epoch, EpochTimeFrequency]]:
        """The commonest conditions that have maps, in the order of their labels."""
        commonest = sorted(self.mapped.values(), key=lambda epoch: -epoch.count)[:most]
        return [(e, e.tfr) for e in sorted(commonest, key=lambda epoch: epoch.label) if e.tfr]


def _updated(kept: dict[str, Epoch], epoch: Epoch) -> dict[str, Epoch]:
    earlier = kept.get(epoch.label)
    if earlier is None and len(kept) >= _MOST_CONDITIONS:
        return kept
    if earlier and earlier.method is None and epoch.method is not None:
        return kept
    return kept | {epoch.label: epoch}
