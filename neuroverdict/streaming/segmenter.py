"""What windows and epochs have in common: their channels, filters, repair and rejection."""

import math
from collections.abc import Container, Sequence

import numpy as np

from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import Array, StreamInfo
from neuroverdict.streaming.bad_channels import NOISY
from neuroverdict.streaming.faults import MISSING
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.mains import remove_mains
from neuroverdict.streaming.preprocessing import Preprocessing
from neuroverdict.streaming.rejection import ArtifactRejector, Limit
from neuroverdict.streaming.repair import Interpolator, Repair
from neuroverdict.streaming.segment import Rejection, Segment

_BAD_SPAN = Rejection("in a span marked bad")


class Segmenter:
    """Reads a front end from its next sample on. A segment may reach back for `seconds`."""

    labels: Container[str] = ()

    def __init__(
        self, front_end: FrontEnd, steps: Preprocessing, limit: Limit, seconds: float
    ) -> None:
        info = steps.stream or front_end.info
        self.front_end, self.limit = front_end, limit
        self.repair = Repair(steps.channels, steps.eog, steps.reference, steps.interpolator)
        rows = _stream_rows(self.repair.names, info, steps.interpolator)
        self._own_rows = {row: own for own, row in enumerate(rows) if row is not None}
        self._absent = {own: MISSING for own, row in enumerate(rows) if row is None}
        self.filtered = front_end.filtered(
            steps.design(info), tuple(row or 0 for row in rows), math.ceil(seconds * info.sfreq)
        )
        self.sfreq = self.filtered.design.sfreq
        """The rate of the segments, after any decimation."""
        self.power_gain = self.filtered.power_gain
        self.rejector = ArtifactRejector(limit, self.repair, info, NOISY in steps.tolerated)
        self.unfiltered_rows: list[int] = []
        """Those of the channels whose signal each segment is to hold as it was recorded, too."""
        self._stream_rows = np.array([row or 0 for row in rows])
        self._tolerated = steps.tolerated
        self._removes_mains = steps.remove_mains and not steps.notch
        front_end.electrodes.finds_mains |= self._removes_mains

    def _prepare(self, segment: Segment, suspects: Sequence[int] = ()) -> None:
        """Find the bad channels of a segment that holds filtered rows, and re-reference it.

        Its data then has the rows of `channels`, followed by those of `eog`. The rows in
        `suspects` count as noisy too, provided that the segment can do without them.
        """
        front_end, start, stop = self.front_end, segment.start, segment.stop
        if front_end.bad_spans.overlap(start, stop):
            segment.rejection = _BAD_SPAN
        if self._removes_mains and (mains := front_end.electrodes.mains(stop)):
            segment.data = remove_mains(segment.data, self.sfreq, mains)
        bad = self._bad(start, stop, front_end.faults.find(start, stop))
        if suspects and self.repair.can_spare({*bad, *suspects}):
            bad = dict.fromkeys(suspects, NOISY) | bad
        self.repair.apply(segment, bad)
        if self.unfiltered_rows and not segment.rejection:
            segment.unfiltered = self._unfiltered(start, stop, bad)

    def _unfiltered(self, start: int, stop: int, bad: Container[int]) -> Array:
        raw = self.front_end.raw
        data = raw.read(start, stop, self._stream_rows[self.unfiltered_rows])
        if reference := [row for row in self.repair.reference if row not in bad]:
            data -= raw.read(start, stop, self._stream_rows[reference]).mean(axis=0)
        data[[row in bad for row in self.unfiltered_rows]] = np.nan
        return data

    def _combine(self, data: Array, stop: int) -> Array:
        """Re-reference and repair filtered rows, as the channels were at raw sample `stop`."""
        segment = Segment(data, stop - 1, stop, stop)
        self.repair.apply(segment, self._bad(stop - 1, stop, {}))
        return segment.data

    def _bad(self, start: int, stop: int, faults: dict[int, str]) -> dict[int, str]:
        found, own = self.front_end.electrodes.bad(start, stop, faults), self._own_rows
        bad = {own[row]: why for row, why in found.items() if row in own}
        return {row: why for row, why in bad.items() if why not in self._tolerated} | self._absent


def _stream_rows(
    names: tuple[str, ...], info: StreamInfo, interpolator: Interpolator | None
) -> list[int | None]:
    """The stream's row for each name, or None for an absent channel that can be rebuilt."""
    rows = {name: row for row, name in enumerate(info.names)}
    missing = [name for name in names if name not in rows]
    if doubled := [name for name in missing if f"{name}#1" in rows]:
        raise InputError(
            f"{info.name} has several channels labelled {', '.join(doubled)}, so it is unclear "
            "which to use. Name its channels in order with the option `channels`."
        )
    obstacle = interpolator.obstacle(missing) if missing and interpolator else None
    if missing and (obstacle or not interpolator):
        cannot = f" They cannot be rebuilt, as {obstacle}." if obstacle else ""
        raise InputError(
            f"{info.name} lacks {listed(missing, 20)}; it has {listed(list(rows), 20)}.{cannot} "
            "Name its channels with the option `channels`, or train a model on them with the "
            "setting `channels=A,B,...`."
        )
    return [rows.get(name) for name in names]
