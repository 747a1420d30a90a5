"""EDF, EDF+ and BDF, read a few records at a time.

MNE drops the upper bits of BioSemi's status word and joins the gaps of EDF+D, and edfio loads a
BDF file whole. The tests hold this reader to the values that those two give.
"""

import re
from bisect import bisect_right
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from statistics import mode
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroverdict.acquisition.channels.labels import canonical_name, kind_of
from neuroverdict.acquisition.channels.roles import is_analogue, other_roles
from neuroverdict.acquisition.files.contents import Contents, describe_filters
from neuroverdict.acquisition.files.edf_header import (
    EdfHeader,
    EdfSignal,
    decode_field,
    read_header,
)
from neuroverdict.acquisition.playback import IN_GAP
from neuroverdict.acquisition.stated_gaps import PAUSED
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Array, Gap, Marker
from neuroverdict.streaming.markers import is_bad_span

_ONSET = rb"[+-]\d+\.?\d*"
# An onset, perhaps a duration, and texts. Some writers leave out the NUL that ends such a list.
_ANNOTATIONS = re.compile(
    rb"(%s)(?:\x15(\d*\.?\d*))?\x14((?:[^\0\x14]*\x14)*?)(?=\0|\Z|(?<=\x14\x14)%s[\x14\x15])"
    % (_ONSET, _ONSET)
)
_MARGIN = 12
"""The samples on either side that the resampling filter reaches."""


def read_edf(path: Path) -> Contents:
    """Read the header and the annotations. Samples are read on demand."""
    header = read_header(path)
    signals = [signal for signal in header.signals if not signal.holds_annotations]
    if not signals or not header.record_seconds:
        raise InputError(
            f"{path} holds annotations but no signal. Give the recording that they belong to."
        )
    kinds = [kind_of(canonical_name(signal.label)) for signal in signals]
    roles = other_roles({r: s.label for r, s in enumerate(signals) if not kinds[r]})
    kinds = [kind or roles.get(row) for row, kind in enumerate(kinds)]
    brain = [signal for signal, kind in zip(signals, kinds, strict=True) if kind is None]
    count = max(signal.count for signal in brain or signals)
    is_biosemi = header.width == 3 and any(signal.label.lower() == "status" for signal in signals)

    def read(start: int, stop: int) -> Array:
        margin = max((-(-_MARGIN // s.count) for s in signals if s.count != count), default=0)
        first = max(0, start // count - margin)
        records = _records(path, header, first, min(header.n_records, -(-stop // count) + margin))
        values = np.empty((len(signals), stop - start))
        for row, signal, kind in zip(values, signals, kinds, strict=True):
            samples = _samples(records, signal, header.width, kind == "stim")
            samples = _resampled(samples, count, signal.count, kind == "stim")
            row[:] = samples[start - first * count : stop - first * count]
        return values

    contents = Contents(
        name=path.name,
        sfreq=round(count / header.record_seconds, 9),
        labels=[signal.label for signal in signals],
        n_samples=count * header.n_records,
        read=read,
        units=[signal.unit for signal in signals],
        time_of_day=header.time_of_day,
        filters=_filters(mode(signal.filters for signal in brain or signals)),
        description=header.recording,
        reference="CMS" if is_biosemi else None,
        device="activetwo" if is_biosemi and abs(32 * signals[0].gain - 1) < 1e-3 else None,
        warnings=header.warnings,
    )
    if others := [signal.label for signal in signals if signal.count != count]:
        contents.warnings.append(
            f"{path.name} mixes rates. Resampled to {contents.sfreq:g} Hz: {listed(others)}."
        )
    if len(signals) < len(header.signals) and header.n_records:
        contents.markers, contents.gaps, start = _annotations(path, header, contents.sfreq, count)
        if contents.time_of_day is not None:
            contents.time_of_day += start
    if header.date and contents.time_of_day is not None:
        contents.start_time = header.date + timedelta(seconds=contents.time_of_day)
    return contents


def read_annotations(path: Path, sfreq: float) -> list[Marker]:
    """The events in a file that accompanies a recording, as Neuracle's `evt.bdf` does."""
    header = replace(read_header(path), discontinuous=False)
    markers = _annotations(path, header, sfreq, 0)[0] if header.n_records else []
    return sorted((m for m in markers if isinstance(m, Marker)), key=lambda m: m.sample)


def _filters(text: str) -> dict[str, Any]:
    """Read a prefiltering field such as `HP:0.1Hz LP:75Hz N:50Hz`."""
    cutoffs = []
    for names in ("HP|LF", "LP|HF", "N|NF|notch"):
        found = re.search(rf"(?i)\b(?:{names})F?\W*?(\d*[.,]?\d+) *(k(?=Hz)|s)?", text)
        value = float(found[1].replace(",", ".")) if found else 0.0
        unit = (found[2] or "").lower() if found and value else ""
        # Clinical systems give a high-pass filter by its time constant.
        cutoffs.append(1 / (2 * np.pi * value) if unit == "s" else value * (1000 if unit else 1))
    return describe_filters(*cutoffs)


def _records(path: Path, header: EdfHeader, first: int, last: int) -> NDArray[np.uint8]:
    with path.open("rb") as file:
        file.seek(header.size + first * header.record_size)
        data = file.read((last - first) * header.record_size)
    if len(data) < (last - first) * header.record_size:
        raise EOFError("the file has become shorter")
    return np.frombuffer(data, np.uint8).reshape(last - first, header.record_size)


def _samples(records: NDArray[np.uint8], signal: EdfSignal, width: int, is_trigger: bool) -> Array:
    data = records[:, signal.span].reshape(-1, width)
    digital = data[:, -2:].view("<i2")[:, 0]
    if width == 3:
        digital = digital.astype(np.int32) << 8 | data[:, 0]
        if signal.label.lower() == "status":
            return (digital & 0xFFFFFF).astype(np.float64)
    values: Array = digital * signal.gain + signal.offset
    # As in MNE, a code has 17 bits, so that none can pass for the state of a BioSemi amplifier.
    return np.rint(values) % 2**17 if is_trigger and not is_analogue(values) else values


def _resampled(values: Array, up: int, down: int, is_trigger: bool) -> Array:
    if up == down:
        return values
    if is_trigger:
        # Each sample takes the highest code of those it replaces, so that no short pulse is lost.
        return np.maximum.reduceat(values, np.arange(len(values) * up // down) * down // up)
    from scipy.signal import resample_poly

    return np.asarray(resample_poly(values, up, down, padtype="mean"))


def _annotations(
    path: Path, header: EdfHeader, sfreq: float, count: int
) -> tuple[list[Marker | Notice], dict[int, Gap], float]:
    """The markers, the gaps that the records' times show, and the time of the first record."""
    spans = [signal.span for signal in header.signals if signal.holds_annotations]
    texts: list[tuple[float, float, str]] = []
    # The first sample and the time of each stretch without a gap.
    starts: list[int] = []
    times: list[float] = []
    gaps = {}
    with path.open("rb", buffering=0) as file:
        for record in range(header.n_records):
            lists = []
            for span in spans:
                file.seek(header.size + record * header.record_size + span.start)
                lists += _ANNOTATIONS.findall(file.read(span.stop - span.start))
            for onset, length, joined in lists:
                when = float(onset), float(length.rstrip(b".") or 0)
                texts += [(*when, decode_field(t)) for t in joined.split(b"\x14") if t]
            if record and not (header.discontinuous and lists):
                continue
            time = float(lists[0][0]) if lists and lists[0][2][:1] == b"\x14" else 0.0
            if record:
                lost = round((time - times[-1]) * sfreq) - (record * count - starts[-1])
                if not lost:
                    continue
                gaps[record * count] = Gap(PAUSED, max(0, lost))
            starts.append(record * count)
            times.append(time)

    def place(time: float) -> tuple[int, bool]:
        """The sample at this time, or else the next one, and whether the time lies in a gap."""
        part = max(0, bisect_right(times, time + 0.5 / sfreq) - 1)
        sample = starts[part] + round((time - times[part]) * sfreq)
        in_gap = part + 1 < len(starts) and sample >= starts[part + 1]
        return starts[part + 1] if in_gap else sample, in_gap

    markers: list[Marker | Notice] = []
    for time, seconds, text in texts:
        sample, in_gap = place(time)
        marker = Marker(sample, text, max(0, place(time + seconds)[0] - sample))
        lost = in_gap and not is_bad_span(marker)
        markers.append(Notice("lost_marker", IN_GAP) if lost else marker)
    return markers, gaps, times[0]
