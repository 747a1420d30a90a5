"""Gathers what the report shows while a recording is replayed through a run.

It sums over time, in memory that does not grow with the recording's length.
"""

from collections import Counter
from contextlib import suppress

import msgspec
import numpy as np

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import BRAIN_KINDS, Array
from neuroverdict.inference.measure_history import MeasureHistory
from neuroverdict.inference.messages import (
    Epoch,
    Message,
    Status,
    Trial,
    Verdict,
    Wideband,
    warnings_by_key,
)
from neuroverdict.inference.stages.averages import AverageStage, EpochSettings
from neuroverdict.inference.stages.detect import DetectStage, for_averages
from neuroverdict.inference.stages.stage import Stage
from neuroverdict.inference.stages.wideband import WidebandStage
from neuroverdict.inference.verdict_history import VerdictHistory, follow
from neuroverdict.models.detection.detector import DetectSettings
from neuroverdict.recording.stored_run import StoredRun
from neuroverdict.report.recording.contrast import Comparison
from neuroverdict.report.recording.remarks import Remarks
from neuroverdict.streaming.electrodes import Assessment
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.marker_names import parse_detect
from neuroverdict.streaming.markers import ANY_MARKER, count_label
from neuroverdict.streaming.quality import USABLE

NO_ELECTRODES = "There is no EEG or MEG channel. Name the channels with --channels."
_MOST_WARNINGS = 100
_QUALITY_BINS, _SPECTRUM_BINS = 300, 200
# Shorter stretches have so few windows that their median would fall well short of their mean.
_SPECTRUM_SECONDS = 4.0


class TimeBins:
    """Sums of arrays in bins of equal width. When time outgrows the bins, their width doubles."""

    def __init__(self, shape: tuple[int, ...], width: float, most: int) -> None:
        """`width` is in seconds, and `most` is an even number of bins."""
        self.width = width
        self._sums = np.zeros((most, *shape), np.float64)
        self._counts = np.zeros(most)

    def add(self, time: float, values: Array) -> None:
        """Add to the bin that holds `time`."""
        while (index := int(time / self.width)) >= len(self._counts):
            for table in self._sums, self._counts:
                half = len(table) // 2
                table[:half] = table[::2] + table[1::2]
                table[half:] = 0
            self.width *= 2
        self._sums[index] += values
        self._counts[index] += 1

    @property
    def counts(self) -> Array:
        """How many arrays each bin took, up to the last bin that took any."""
        return np.trim_zeros(self._counts, "b")

    @property
    def sums(self) -> Array:
        """(n_bins, *shape), for the same bins as `counts`."""
        return self._sums[: len(self.counts)]


class RepeatedDetection(DetectStage):
    """The `--detect` of a recorded run, which is run again for the sake of its averages."""

    method = "recorded detect"


class RecordingSummary:
    """Watches a recording's front end, and takes the messages of its run through `add`.

    That run must also serve its `stages`. With `average_all`, it also averages the epochs at
    every marker.
    """

    def __init__(self, front_end: FrontEnd, average_all: bool) -> None:
        self.info = info = front_end.info
        self.electrodes = [c for c in info.channels if c.kind in BRAIN_KINDS]
        self.status: Status | None = None
        self.verdicts: dict[str, VerdictHistory] = {}
        self.trials: dict[str, Counter[str]] = {}
        """For each of a decoder's labels, how often it was given at each marker."""
        self.quality: dict[str, TimeBins] = {}
        """For each quality, the seconds in which each electrode had it."""
        self.window: Wideband | None = None
        self.spectra = TimeBins((), _SPECTRUM_SECONDS, _SPECTRUM_BINS)
        """Sums of the windows' spectra, with the channels and frequencies of `window`."""
        self.averages: dict[str, Epoch] = {}
        self.measures = MeasureHistory()
        self.comparisons: dict[str, Comparison] = {}
        """What each detector compares, by its method."""
        self.remarks = Remarks(info.sfreq)
        self.rejected_epochs: Counter[str] = Counter()
        self.omissions: dict[str, str] = {}
        """Why the `spectra` or the `averages` could not be computed at all."""
        self.warnings: dict[str, str] = {}
        """Every warning that was raised at any time, in its latest form, by its key."""
        self._rows = [row for row, c in enumerate(info.channels) if c.kind in BRAIN_KINDS]
        self._next_second = 0
        self.stages: list[Stage] = []
        if not self.electrodes:
            self.omissions = dict.fromkeys(("spectra", "averages"), NO_ELECTRODES)
            return
        front_end.electrodes.watchers.append(self._add_quality)
        try:
            self.stages.append(WidebandStage(front_end, span=1))
        except InputError as error:
            self.omissions["spectra"] = str(error)
        try:
            if average_all:
                self.stages.append(AverageStage(front_end, [ANY_MARKER], EpochSettings()))
        except InputError as error:
            self.omissions["averages"] = str(error)

    def repeat_detection(self, front_end: FrontEnd, stored: StoredRun) -> None:
        """Average again what the recorded run compared, as a recording holds only the verdicts."""
        if not stored.provenance:
            return
        # Without the channels or settings of that run, its verdict is shown alone.
        with suppress(KeyError, InputError, msgspec.ValidationError):
            settings = msgspec.convert(stored.provenance.settings["detect"], DetectSettings)
            sides = parse_detect(stored.detect())
            averaging = for_averages(msgspec.structs.replace(settings, tfr="off"), self.info)
            self.stages.append(RepeatedDetection(front_end, sides, settings, averaging))
            self.comparisons[RepeatedDetection.method] = Comparison(sides, settings.span, {})

    def add(self, message: Message) -> None:
        """Take the next message."""
        self.measures.add(message)
        if isinstance(message, Status):
            self.status = message
            self.keep_warnings(message)
        elif isinstance(message, Verdict) and message.method != RepeatedDetection.method:
            follow(self.verdicts, message)
            self.keep_warnings(message)
        elif isinstance(message, Trial) and message.label is not None:
            count_label(self.trials.setdefault(message.label, Counter()), message.marker or "")
        elif isinstance(message, Wideband):
            if not self.window:
                shape = message.welch.power.shape
                self.spectra = TimeBins(shape, _SPECTRUM_SECONDS, _SPECTRUM_BINS)
            self.window = message
            self.spectra.add(message.signal.start, message.welch.power)
        elif isinstance(message, Epoch) and message.method is None:
            if message.reason:
                self.rejected_epochs[message.reason] += 1
            else:
                self.averages[message.label] = message
        elif isinstance(message, Epoch) and message.method in self.comparisons and message.accepted:
            self.comparisons[message.method].averages[message.label] = message

    def _add_quality(self, assessment: Assessment) -> None:
        found = np.array(assessment.qualities)[self._rows]
        # At a rate that is no whole number, a block now and then has to stand for two seconds.
        second = round(assessment.start / self.info.sfreq)
        for quality in dict.fromkeys((*self.quality, *found.tolist())):
            if quality not in self.quality:
                self.quality[quality] = TimeBins((len(found),), 1.0, _QUALITY_BINS)
            for each in range(min(self._next_second, second), second + 1):
                self.quality[quality].add(each, found == quality)
        self._next_second = second + 1

    def keep_warnings(self, message: Status | Verdict) -> None:
        """A warning that returns with other figures replaces its earlier form."""
        for key, text in warnings_by_key(message).items():
            if key in self.warnings or len(self.warnings) < _MOST_WARNINGS:
                self.warnings[key] = text

    def mean_spectra(self) -> Array:
        """(n_bins, n_channels, n_freqs): the mean spectrum in each bin, or NaN if it has none."""
        counts = self.spectra.counts
        return self.spectra.sums / np.where(counts, counts, np.nan)[:, None, None]

    def usable_seconds(self, name: str) -> Array:
        """How many of an electrode's seconds were usable, in each bin of `spectra`."""
        seconds = np.zeros(len(self.spectra.counts))
        for usable in filter(None, map(self.quality.get, USABLE)):
            own = usable.sums[:, [c.name for c in self.electrodes].index(name)]
            bins = (np.arange(len(own)) * usable.width // self.spectra.width).astype(int)
            seconds += np.bincount(bins, own, len(seconds))[: len(seconds)]
        return seconds

    def usable_shares(self) -> dict[str, float]:
        """For each electrode, the share of its judged seconds that were usable."""
        totals = {quality: bins.sums.sum(axis=0) for quality, bins in self.quality.items()}
        nothing = np.zeros(len(self.electrodes))
        usable = sum((totals.get(quality, nothing) for quality in USABLE), nothing)
        shares = usable / np.maximum(sum(totals.values(), nothing), 1)
        return dict(zip((c.name for c in self.electrodes), shares.tolist(), strict=True))
