"""The header of an EDF or BDF file. The fields about the patient are never read."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from neuroverdict.acquisition.tables.packed import read_bytes
from neuroverdict.acquisition.tables.text import decode_label
from neuroverdict.base.errors import InputError

# The fields of the signal header and their widths. Each holds all signals before the next begins.
_FIELDS = {"label": 16, "transducer": 80, "unit": 8, "low": 8, "high": 8}
_FIELDS |= {"digital_low": 8, "digital_high": 8, "filters": 80, "count": 8}


@dataclass(frozen=True)
class EdfSignal:
    """One signal. Its physical value is `gain` times the stored integer, plus `offset`."""

    label: str
    unit: str
    gain: float
    offset: float
    count: int
    """Samples in each record."""
    span: slice
    """Its bytes in each record."""
    filters: str

    @property
    def holds_annotations(self) -> bool:
        """Whether its bytes are the text of EDF+, and no samples."""
        return self.label in ("EDF Annotations", "BDF Annotations")


@dataclass(frozen=True)
class EdfHeader:
    """The layout of a file. Sizes are in bytes, and `n_records` is what the file really holds."""

    width: int
    """Bytes a sample: 2 in EDF and 3 in BDF."""
    size: int
    record_size: int
    n_records: int
    record_seconds: float
    discontinuous: bool
    date: datetime | None
    """Midnight of the first day. EDF names no time zone, so this is UTC, as in MNE."""
    time_of_day: float | None
    recording: str
    signals: list[EdfSignal]
    warnings: list[str]


def decode_field(data: bytes) -> str:
    """The format prescribes ASCII, but writers use UTF-8 and Latin-1 too."""
    return decode_label(data.strip(b"\0 "))


def read_header(path: Path) -> EdfHeader:
    """Parse the header, and check it against the size of the file."""
    head = read_bytes(path, 256)
    warnings = []
    if not (head.startswith(b"\xffBIOSEMI") or head[:8].strip(b"\0 ") == b"0"):
        # Emotiv's software has written a date there. The size of the header must still add up.
        sizes = [field.strip(b"\0 ") for field in (head[184:192], head[252:256])]
        if not all(map(bytes.isdigit, sizes)) or int(sizes[0]) != 256 * (int(sizes[1]) + 1):
            raise InputError(f"{path} is not an EDF or BDF file. Check its name's ending.")
        warnings.append(f"{path.name} has a version field that the format does not allow.")

    def number(data: bytes, what: str, least: float = -math.inf) -> float:
        try:
            value = float(decode_field(data).replace(",", "."))
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and value >= least):
            raise InputError(
                f"{path} is damaged or cut short: its header has no valid {what}. "
                "Copy or export it again."
            )
        return value

    count = int(number(head[252:256], "number of signals", 1))
    size, width = 256 * (count + 1), 3 if head[0] == 0xFF or head[192:197] == b"24BIT" else 2
    head, at = read_bytes(path, size), 256
    fields = {}
    for name, length in _FIELDS.items():
        fields[name] = [head[at + length * i : at + length * (i + 1)] for i in range(count)]
        at += length * count
    signals, record_size = [], 0
    for index, label in enumerate(map(decode_field, fields["label"])):
        samples = int(number(fields["count"][index], f"sample count of signal {index + 1}", 0))
        low, high, digital_low, digital_high = (
            number(fields[name][index], f"range of signal {index + 1}")
            for name in ("low", "high", "digital_low", "digital_high")
        )
        if low == high or digital_low == digital_high:
            warnings.append(f"{path.name} gives {label} no range, so its scale is unknown.")
            low, high, digital_low, digital_high = 0, 1, 0, 1
        gain = (high - low) / (digital_high - digital_low)
        span = slice(record_size, record_size + width * samples)
        record_size = span.stop
        unit, filters = (decode_field(fields[name][index]) for name in ("unit", "filters"))
        if samples:
            offset = low - gain * digital_low
            signals.append(EdfSignal(label, unit, gain, offset, samples, span, filters))
    stated = int(number(head[236:244], "number of records"))
    clock = re.fullmatch(rb"([ \d]\d)\D([ \d]\d)\D([ \d]\d)", head[176:184])
    return EdfHeader(
        width=width,
        size=size,
        record_size=record_size,
        n_records=_count_records(path, size, record_size, stated, warnings),
        record_seconds=number(head[244:252], "record duration", 0),
        discontinuous=head[195:197] == b"+D",
        date=_date(head),
        time_of_day=3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3]) if clock else None,
        recording=decode_field(head[88:168]),
        signals=signals,
        warnings=warnings,
    )


def _date(head: bytes) -> datetime | None:
    if head[88:168].startswith(b"Startdate X"):
        return None  # The date was removed, and the other field holds a stand-in.
    try:
        day, month, year = map(int, re.findall(rb"\d+", head[168:176]))
        return datetime(year + (1900 if year >= 85 else 2000), month, day, tzinfo=UTC)
    except ValueError:
        return None


def _count_records(
    path: Path, size: int, record_size: int, stated: int, warnings: list[str]
) -> int:
    """Trust the data over the header. A record that breaks off is left out."""
    found, rest = divmod(max(0, path.stat().st_size - size), max(1, record_size))
    if stated > 0 and not found:
        raise InputError(
            f"{path} is cut short: it breaks off in record 1 of {stated}. Copy or export it again."
        )
    if stated > found and rest:
        warnings.append(
            f"{path.name} is cut short in record {found + 1} of {stated}. The {found} whole "
            "records are read. If it was copied or exported, do that again to get the rest."
        )
    elif found != stated:
        said = f"states {stated} records" if stated >= 0 else "was not closed by its recorder"
        warnings.append(f"{path.name} {said}. The {found} whole records that it holds are read.")
    return found
