"""BCI2000's `.dat` files. MNE's reader ignores their gains and their channel names."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from neuroverdict.acquisition.channels.units import parse_unit
from neuroverdict.acquisition.files.contents import Contents, code_markers
from neuroverdict.acquisition.tables.packed import read_bytes
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array

# The states that tell what was presented, and the prefix of their markers.
_STATES = {"StimulusCode": ""} | {
    name: f"{name}:" for name in ("StimulusType", "TargetCode", "ResultCode", "Feedback")
}
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)(.*)")


def is_bci2000(path: Path) -> bool:
    """Curry, Persyst and BrainVision use the same ending."""
    return path.suffix.lower() == ".dat" and read_bytes(path, 9) in (b"BCI2000V=", b"HeaderLen")


def read_bci2000(path: Path) -> Contents:
    """Read the header and the states. Samples are read on demand."""
    try:
        return _contents(path)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is cut short, or has a BCI2000 header that is not understood ({error!r}). "
            "Copy it again, or export it with BCI2000Export as BrainVision."
        ) from error


def _contents(path: Path) -> Contents:
    layout = dict(re.findall(r"(\w+)= *(\S+)", read_bytes(path, 200).decode("latin-1")))
    size, count = int(layout["HeaderLen"]), int(layout["SourceCh"])
    header = read_bytes(path, size).decode("latin-1")
    # Each sample holds the channels and then the states, which are packed bit by bit.
    number = np.dtype(layout.get("DataFormat", "int16")).newbyteorder("<")
    frame = np.dtype(
        [("signal", number, (count,)), ("states", "u1", (int(layout["StatevectorLen"]),))]
    )
    n_samples, rest = divmod(path.stat().st_size - size, frame.itemsize)
    rate, prefix = _QUANTITY.findall(_parameter(header, "SamplingRate")[0])[0]
    gains = [_QUANTITY.findall(text)[0] for text in _list(header, "SourceChGain", count, "1")]
    factors = np.array([gain for gain, _ in gains], float)[:, None]
    offsets = np.array(_list(header, "SourceChOffset", count, "0"), float)[:, None]

    def read(start: int, stop: int) -> Array:
        frames = np.fromfile(path, frame, stop - start, offset=size + start * frame.itemsize)
        return np.asarray((frames["signal"].T - offsets) * factors)

    states, markers = np.memmap(path, frame, "r", size, n_samples)["states"], []
    for name, *place in re.findall(r"(?m)^(\w+) (\d+) \d+ (\d+) (\d+)\s*$", header):
        if name in _STATES:
            bits, byte, bit = map(int, place)
            part = states[:, byte : byte + (bit + bits + 7) // 8].astype(np.int64)
            codes = part @ 256 ** np.arange(part.shape[1]) >> bit & (1 << bits) - 1
            markers += code_markers(codes, _STATES[name])
    # A gain is in µV unless it names a unit, where micro is written as `mu`.
    units = [unit.replace("mu", "u") for _, unit in gains]
    warnings = []
    if rest:
        warnings.append(f"{path.name} breaks off within a sample, so it may be cut short.")
    return Contents(
        name=path.name,
        sfreq=float(rate) * (1000 if prefix.startswith("k") else 1),
        labels=_list(header, "ChannelNames", count, ""),
        n_samples=n_samples,
        read=read,
        units=[unit if parse_unit(unit) else None for unit in units],
        markers=markers,
        warnings=warnings,
    )


def _parameter(header: str, name: str) -> list[str]:
    found = re.search(rf"(?m)^\S+ +\S+ +{name}= *(.*)", header)
    return found[1].split() if found else []


def _list(header: str, name: str, count: int, default: str) -> list[str]:
    """One entry for each channel. A list begins with its length, or with labels in braces."""
    found = re.match(r"(\d+|\{[^}]*\}) (.*)", " ".join(_parameter(header, name)))
    if not found:
        return [default] * count
    length = int(found[1]) if found[1].isdigit() else len(found[1].split()) - 2
    entries = [default if e == "%" else unquote(e) for e in found[2].split()[:length]]
    return (entries + [default] * count)[:count]
