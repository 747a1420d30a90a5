"""The messages of a run. Their fields are the keys of the JSON. Values are in SI units."""

from collections.abc import Iterable
from itertools import chain, repeat
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from neuroverdict.base import presentation
from neuroverdict.base.errors import InputError, counted, listed
from neuroverdict.base.notices import Notice
from neuroverdict.recording.upgrade import upgrade_verdict

SCHEMA = 1
State = Literal["ready", "streaming", "stalled", "ended", "interrupted", "lost", "failed"]
LAST_STATES = ("ended", "interrupted", "lost", "failed")


_MOST_NAMED = 3


class Words(NamedTuple):
    """The parts of a verdict, each a short phrase. A part that does not apply is empty."""

    headline: str
    """The label, or what stands in its place."""
    standing: str
    """`decided` or `undecided`."""
    measure: str
    """The probability, e-value or score."""


class Envelope(Struct, kw_only=True, tag_field="type", tag=str.lower):
    """The keys that every message has."""

    schema: int = SCHEMA
    run: str = ""
    seq: int = 0
    """Counts the run's messages of one type from 1. A repeat for a late subscriber keeps it."""
    stream_time: float
    """Seconds of signal received. Gaps add nothing to it."""


class EvidenceCount(Struct, kw_only=True):
    """What became of the windows or epochs so far."""

    accepted: int
    rejected: int
    seconds: float
    """The length of signal that the accepted windows or epochs cover."""
    reasons: dict[str, int]
    conditions: dict[str, int]
    """Those accepted, by marker."""
    interpolated: dict[str, int] = {}
    """For each bad channel, the accepted windows or epochs in which it was rebuilt."""
    unit: str = "windows"
    """What is counted: `windows` or `epochs`."""

    def describe(self) -> str:
        """What a verdict rests on, with the channels that had to be rebuilt for it."""
        text = f"{counted(self.accepted, self.unit)} accepted, {self.rejected:,} rejected"
        rebuilt = [f"{name} rebuilt in {number:,}" for name, number in self.interpolated.items()]
        return f"{text}, {listed(rebuilt, _MOST_NAMED)}" if rebuilt else text


class MemberVerdict(Struct, kw_only=True):
    """The verdict of one member of an ensemble, as if it ran alone."""

    method: str
    label: str | None
    probability: float | None
    score: float | None
    decided: bool
    evidence: EvidenceCount


class ChoiceResult(Struct, kw_only=True):
    """How one choice of `--choose` ended, at the marker that `reset` names."""

    label: str | None
    probability: float | None
    decided: bool


class Verdict(Envelope, kw_only=True):
    """The leading class so far, and how sure it is. `label` is None if there is no verdict."""

    method: str
    label: str | None
    positive: str
    probability: float | None
    score: float | None
    decided: bool
    final: bool = False
    latency_ms: float = 0.0
    evidence: EvidenceCount
    e_value: float | None = None
    estimates: dict[str, float] = {}
    members: list[MemberVerdict] = []
    warnings: list[str] = []
    simulated: bool
    """Whether the stream, or the cohort that the model learned from, is simulated."""
    threshold: float | None = None
    """The probability that a decision needs or, for the detector, the e-value."""
    reason: str | None = None
    """Why there is no label, or no decision, as a sentence. None while the verdict is decided."""
    probabilities: dict[str, float] = {}
    """For a decoder, the probability of each class or candidate."""
    choices: list[ChoiceResult] = []
    """With `reset`, the latest choices that have ended, the oldest first."""
    warning_kinds: list[str] = []
    """For each warning, a name that stays as its figures change. Empty for plain text."""
    reason_kind: str = ""
    """The same for the reason."""
    compared: list[str] = []
    """For the detector, its targets and its standards in words."""

    def words(self) -> Words:
        """Without a label no figure is given, since a reader would take it for a verdict."""
        if self.label is None:
            awaited = not (self.evidence.accepted or self.final)
            return Words("no evidence yet" if awaited else "no verdict", "", "")
        if self.e_value is not None and not self.decided:
            # The detector can never decide that there is no difference.
            return Words("not detected" if self.final else "not detected yet", "", self._measure())
        return Words(self.label, "decided" if self.decided else "undecided", self._measure())

    def _measure(self) -> str:
        if self.probabilities:
            return _likeliest(self.probabilities)
        if self.probability is not None:
            return f"P({self.positive}) = {_shown(self.probability)}"
        if self.e_value is not None:
            bar = "" if self.threshold is None else f" ({self.threshold:.4g} needed)"
            if self.decided and self.e_value < (self.threshold or 0):
                bar = f" (it reached {self.threshold:.4g} earlier, which is enough)"
            form = ",.0f" if 100 <= self.e_value < 1e7 else ".3g"
            return f"e-value {self.e_value:{form}}{bar}"
        return "" if self.score is None else f"score {self.score:+.3f} (not a probability)"

    def describe(self) -> str:
        """The whole verdict on one line, without its reason."""
        estimates = (f"{name} about {value:.3g}" for name, value in self.estimates.items())
        text = ", ".join(filter(None, (*self.words(), *estimates, self.evidence.describe())))
        return f"{self.method}: {text}{' (simulated)' if self.simulated else ''}"

    def __repr__(self) -> str:
        parts = [self.describe(), f"after {self.stream_time:.1f} s"]
        return presentation.one_line("Verdict", parts, self.warnings)

    def _repr_html_(self) -> str:
        rows = [("Verdict", self.describe()), ("After", f"{self.stream_time:.1f} s")]
        if self.reason:
            rows.append(("Reason", self.reason))
        return presentation.html_table("Verdict", rows, self.warnings)


class Trial(Envelope, kw_only=True):
    """What a decoder makes of one epoch or window."""

    method: str
    marker: str | None
    """The epoch's marker. None for a window."""
    label: str | None
    probabilities: dict[str, float]
    """By class. Empty, and `label` None, if the epoch or window was rejected."""
    reason: str | None = None
    """Why it was rejected."""

    def describe(self) -> str:
        """What a decoder made of one epoch or window."""
        what = "window" if self.marker is None else f"epoch {self.marker}"
        if self.label is None:
            return f"{what}: rejected ({self.reason})"
        return f"{what}: {self.label}, {_likeliest(self.probabilities)}"


class ChannelStatus(Struct, kw_only=True):
    """A channel, with its `quality` and its `rms` in SI units over the latest second."""

    name: str
    kind: str
    unit: str
    position: tuple[float, float] | None
    quality: str | None
    rms: float | None


class SampleCount(Struct, kw_only=True):
    """What became of the samples so far."""

    received: int
    lost: int
    scored: int
    """Those in a window or epoch that the first method accepted."""
    rejected: int
    """Those in its rejected ones only."""


class Status(Envelope, kw_only=True):
    """The state of a run and its stream, sent every second and at each change."""

    state: State
    source: str
    endpoint: str | None
    """Where the run publishes, with the port that it got if it asked for any."""
    sfreq: float
    simulated: bool
    notice: str
    methods: list[str]
    """Each of these gives a final verdict after the last status."""
    lag_ms: float
    samples: SampleCount
    gaps: dict[str, int]
    markers: dict[str, int]
    lost_markers: dict[str, int]
    channels: list[ChannelStatus]
    warnings: list[str]
    mains: float | None = None
    """The mains frequency in hertz, once it has been detected."""
    recording: str | None = None
    """The name of the file that is being recorded."""
    recorded: int | None = None
    """How many samples that file holds."""
    warning_kinds: list[str] = []
    """For each warning, a name that stays as its figures change. Empty for plain text."""


class Signal(Struct, kw_only=True):
    """The filtered samples that are new in a window."""

    start: float
    sfreq: float
    data: np.ndarray
    markers: list[tuple[float, str]]


class Spectrum(Struct, kw_only=True):
    """Welch's spectrum, at `freqs` in hertz."""

    freqs: list[float]
    power: np.ndarray
    """(n_channels, n_freqs), per hertz."""


class BandPower(Struct, kw_only=True):
    """The power of one window in some frequency bands."""

    bands: dict[str, tuple[float, float]]
    """Each band's name, and its edges in hertz."""
    power: np.ndarray
    """(n_channels, n_bands), in V² or T². NaN for a band that is too narrow for the window."""
    total: np.ndarray | None = None
    """(n_channels,): the power in the whole pass band."""


class TimeFrequency(Struct, kw_only=True):
    """A Stockwell or wavelet map, at `freqs` in hertz."""

    freqs: list[float]
    times: list[float]
    """In stream time."""
    power: np.ndarray
    """(n_channels, n_freqs, n_times). A sinusoid of amplitude A gives A²/2."""


class Features(Envelope, kw_only=True):
    """The transforms of one rolling window. Those that were not asked for are None."""

    channels: list[str]
    fault: str | None
    end: float = 0.0
    """The stream time at which the window ends. The filters may wait for a few samples more."""
    signal: Signal | None = None
    welch: Spectrum | None = None
    stockwell: TimeFrequency | None = None
    wavelet: TimeFrequency | None = None
    bandpower: BandPower | None = None


class Wideband(Envelope, kw_only=True):
    """For the monitor: a window's signal and the spectrum up to beyond the mains, with no notch."""

    channels: list[str]
    signal: Signal
    welch: Spectrum


class Measure(Struct, kw_only=True):
    """One `--measure` of an average. A figure is None until there are enough epochs for it."""

    channels: list[str]
    span: tuple[float, float]
    unit: str
    """The SI unit of the amplitudes."""
    count: int
    """The epochs in which all of its channels were good. For a difference, of the smaller side."""
    amplitude: float | None = None
    """The mean amplitude in the span."""
    sme: float | None = None
    """Its standardised measurement error."""
    latency: float | None = None
    """The 50% area latency, in seconds from the marker."""
    latency_se: float | None = None
    value: float | None = None
    """The mean amplitude of the latest epoch alone, if that was accepted."""

    @property
    def name(self) -> str:
        """Its channels and its span."""
        first, last = (1000 * time for time in self.span)
        return f"{'+'.join(self.channels)} {first:g} to {last:g} ms"

    def words(self) -> tuple[str, str]:
        """The amplitude and the latency, each ± its standard error."""
        unit, factor = presentation.display_unit(self.unit)
        return (
            _with_error(self.amplitude, self.sme, factor, ".2f", unit),
            _with_error(self.latency, self.latency_se, 1000, ".0f", "ms"),
        )

    def describe(self) -> str:
        """The whole measure on one line."""
        if self.amplitude is None:
            return f"{self.name}: no epoch yet"
        return "{}: {}, latency {}".format(self.name, *self.words())


class EpochTimeFrequency(Struct, kw_only=True):
    """One condition's maps, each of shape (n_channels, n_freqs, n_times)."""

    freqs: list[float]
    times: list[float]
    """Seconds from the marker."""
    power: np.ndarray
    """The mean power of the epochs, in decibels over that of the baseline."""
    itc: np.ndarray
    """The inter-trial coherence, from 0 to 1."""


class Epoch(Envelope, kw_only=True):
    """One more epoch of a condition, and that condition's average so far."""

    method: str | None
    label: str
    accepted: bool
    reason: str | None
    count: int
    channels: list[str]
    times: list[float]
    """Seconds from the marker. Empty, and the arrays None, for an epoch that was not accepted."""
    mean: np.ndarray | None
    sem: np.ndarray | None
    counts: list[int] = []
    """For each of `channels`, the epochs in which it was good. Its average is of those alone."""
    onset: float = 0.0
    """The stream time of the marker."""
    measures: list[Measure] = []
    difference: list[Measure] = []
    """For the detector, the same measures of its targets minus its standards."""
    remaining: int | None = None
    """With a stop rule, how many more trials the condition is likely to need, if that is known."""
    tfr: EpochTimeFrequency | None = None

    @property
    def was_asked_for(self) -> bool:
        """Whether it is of `--epochs`, or is the detector's and has measures or a stop rule."""
        return self.method is None or bool(self.measures) or self.remaining is not None

    @property
    def sparse_channels(self) -> list[str]:
        """The channels that were bad in most of the epochs."""
        pairs = zip(self.channels, self.counts, strict=False)
        return [name for name, count in pairs if 2 * count < self.count]


Message = Verdict | Status | Features | Epoch | Trial | Wideband


def add_warnings(message: Verdict | Status, warnings: Iterable[Notice]) -> None:
    """Add the warnings that the message lacks."""
    for warning in warnings:
        if warning.text not in message.warnings:
            message.warnings.append(warning.text)
            message.warning_kinds.append("" if warning.kind == "warning" else warning.kind)


def warnings_by_key(message: Status | Verdict) -> dict[str, str]:
    """A message's warnings. One that returns with other figures has the same key."""
    kinds = chain(message.warning_kinds, repeat(""))
    return {kind or text: text for text, kind in zip(message.warnings, kinds, strict=False)}


def read_verdict(fields: dict[str, Any], path: object) -> Verdict:
    """A verdict from the JSON object that a recording holds."""
    try:
        return msgspec.convert(upgrade_verdict(fields), Verdict)
    except msgspec.ValidationError as error:
        raise InputError(
            f"A verdict in {path} cannot be read ({error}). Use another copy of the file, or the "
            "version of neuroverdict that recorded it."
        ) from None


def _likeliest(probabilities: dict[str, float]) -> str:
    ranked = sorted(probabilities.items(), key=lambda pair: -pair[1])
    return ", ".join(f"P({name}) = {_shown(value)}" for name, value in ranked[:_MOST_NAMED])


def _with_error(
    value: float | None, error: float | None, factor: float, form: str, unit: str
) -> str:
    figures = [format(factor * each, form) for each in (value, error) if each is not None]
    return f"{' ± '.join(figures)} {unit}" if value is not None else "unknown"


def _shown(probability: float) -> str:
    """Rounding must not turn a probability into a certainty."""
    return f"{min(max(probability, 0.001), 0.999):.3f}"


def topic(message: Message) -> str:
    """The ZeroMQ topic that a message is published under."""
    return type(message).__name__.lower()
