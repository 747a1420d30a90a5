"""Recordings and epochs that MNE reads or holds in memory."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from datetime import timedelta
from pathlib import Path
from typing import Any

import mne
import numpy as np

from neuroverdict.acquisition.channels.units import SI_UNITS, parse_unit
from neuroverdict.acquisition.files.recording import (
    NEXT_EPOCH,
    PAUSED,
    Contents,
    Recording,
    describe_filters,
    first_line,
)
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.tables.text import read_text
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import Array, Gap, Marker

_BREAK = re.compile(r"boundary|(bad|edge) boundary|bad_acq_skip|new segment/.*", re.IGNORECASE)
_TRIVIAL = re.compile(
    r"naming conventions|filter|cutoff|coordinate|position|fiducial|nasion|head (frame|radius)"
    r"|boundary|preload|misc|expanding outside|date|DataPoints",
    re.IGNORECASE,
)
_CUT_SHORT = re.compile(r"invalid tag|tag directory missing", re.IGNORECASE)


@contextmanager
def _reading(path: Path) -> Iterator[list[str]]:
    """Keep MNE quiet, collect the warnings that matter, and turn its errors into ours."""
    notes: list[str] = []
    try:
        with (
            warnings.catch_warnings(record=True, action="always") as caught,
            redirect_stdout(io.StringIO()),
            mne.use_log_level("warning"),
        ):
            yield notes
    except InputError:
        raise
    except Exception as error:  # MNE raises all kinds of error on damaged files.
        if "Unsupported file type" in str(error):
            raise InputError(
                f"{path} is not a kind of recording that can be read. Give EDF, BDF, FIF, .vhdr, "
                ".set, XDF, .eea, text, or a 4D data file with its config file beside it."
            ) from None
        raise InputError(
            f"Cannot read {path} ({first_line(error)}). Check that it is whole, that its name "
            "has the right ending, and that its companion files lie beside it."
        ) from error
    texts = [first_line(w.message) for w in caught or () if w.category is RuntimeWarning]
    if any(map(_CUT_SHORT.search, texts)):
        raise InputError(f"{path} is cut short or damaged. Copy or export it again.")
    notes += [f"{path.name}: {text}." for text in texts if not _TRIVIAL.search(text)]


def _bti_files(path: Path) -> list[Path]:
    """The data, config and head shape files of a 4D recording, or nothing if it is none."""
    if path.is_dir() and (path / "config").is_file():
        runs = sorted(path.glob("[ce],*"))
        if len(runs) != 1:
            found = listed([run.name for run in runs]) or "none"
            raise InputError(f"Name one 4D data file in {path}, such as c,rfDC. It has: {found}.")
        path = runs[0]
    if path.suffix and not re.match(r"[ce],", path.name):
        return []
    if "config" in path.name or path.name == "hs_file":
        raise InputError(f"{path} holds no signal. Give the 4D data file, such as c,rfDC.")
    renamed = path.name.replace("pdf", "config"), path.name.replace("pdf", "hs")
    for config, shape in (("config", "hs_file"), renamed):
        files = [path, path.with_name(config), path.with_name(shape)]
        if config != path.name and files[1].is_file():
            return [file for file in files if file.is_file()]
    return []


def _load(path: Path) -> Any:
    if files := _bti_files(path):
        # MNE would look for relative names in the current folder first.
        data, config, *shape = (file.absolute() for file in files)
        return mne.io.read_raw_bti(data, config, shape[0] if shape else None, rename_channels=False)
    if path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").is_file():
        raise InputError(f"{path} is part of a recording. Give {path.stem}.vhdr instead.")
    if re.search(r"\.fif(\.gz)?$", path.name.lower()):
        if re.search(r"[-_]epo\.fif", path.name.lower()):
            return mne.read_epochs(path, proj=False, preload=False)
        try:
            return mne.io.read_raw_fif(path)
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
            return mne.read_epochs(path, proj=False, preload=False)
    try:
        return mne.io.read_raw(path)
    except TypeError as error:
        if "read_epochs_eeglab" not in str(error):
            raise
        return mne.read_epochs_eeglab(path)


def companions(path: Path) -> list[Path]:
    """The files from which MNE reads the recording at `path`."""
    if files := _bti_files(path):
        return files
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    with _reading(path):
        named = [Path(name) for name in getattr(_load(path), "filenames", ()) if name]
    if path.suffix.lower() in (".vhdr", ".ahdr"):
        markers = re.findall(r"(?im)^MarkerFile=(.+)$", read_text(path))
        named += [path.parent / name.strip() for name in markers]
    named += [path.with_suffix(".fdt")] if path.suffix.lower() == ".set" else []
    unique = {file.resolve(): file for file in reversed([path, *named]) if file.is_file()}
    return [path, *sorted(file for file in unique.values() if file != path)]


def read_with_mne(path: Path) -> Contents:
    with _reading(path) as notes:
        data = _load(path)
        contents = _contents(data, path.name, "uV" if path.suffix.lower() == ".set" else "V")
        # A file that is cut short should fail now, and not after an hour of replay.
        if contents.n_samples:
            contents.read(contents.n_samples - 1, contents.n_samples)
    if path.suffix.lower() == ".vhdr":
        _check_brainvision(path, Path(data.filenames[0]), len(contents.labels), contents.n_samples)
    contents.warnings += notes
    return contents


def _check_brainvision(header: Path, data: Path, n_channels: int, n_samples: int) -> None:
    """MNE reads as many samples as the data file holds, however many are missing."""
    text = read_text(header)
    points = re.search(r"(?im)^DataPoints=(\d+)", text)
    stated = int(points.group(1)) if points else n_samples
    is_binary = re.search(r"(?im)^DataFormat=BINARY", text)
    # Analyzer can state the number of values in all, where others state that of samples.
    too_few = stated > n_samples and stated != n_samples * n_channels
    if too_few or (is_binary and data.stat().st_size % (2 * n_channels)):
        raise InputError(f"{data}, the data of {header.name}, is cut short. Copy it again.")


def from_mne(data: Any, options: SourceOptions) -> Recording:
    """Replay an `mne.io.Raw` or `mne.Epochs` without changing it."""
    if not isinstance(data, mne.io.BaseRaw | mne.BaseEpochs):
        raise InputError(f"A {type(data).__name__} is no source. Give an mne.io.Raw or Epochs.")
    if options.params:
        raise InputError("Data in memory has no use for --param. Leave it out.")
    if isinstance(data, mne.BaseEpochs) and not data.preload:
        data = data.copy().drop_bad(verbose="error")
    return Recording(_contents(data, type(data).__name__, "V"), options)


def _contents(data: Any, name: str, volts: str) -> Contents:
    info = data.info
    kinds = [kind if kind in (*SI_UNITS, "stim") else "misc" for kind in data.get_channel_types()]
    # MNE has converted to SI. --unit concerns the values as stored, whose unit only this keeps.
    stored = getattr(data, "_orig_units", None) or {}
    units = []
    for label, kind in zip(data.ch_names, kinds, strict=True):
        si, parsed = SI_UNITS.get(kind), parse_unit(stored.get(label))
        units.append(stored[label] if parsed and parsed[0] == si else volts if si == "V" else si)
    contents = Contents(
        name=name,
        sfreq=info["sfreq"],
        labels=data.ch_names,
        n_samples=len(data.times) if isinstance(data, mne.BaseEpochs) else int(data.n_times),
        read=lambda start, stop: data.get_data(start=start, stop=stop, verbose="error"),
        kinds=kinds,
        units=units,
        in_si=True,
        locs=np.array([channel["loc"] for channel in info["chs"]]),
        coil_types=[int(channel["coil_type"]) for channel in info["chs"]],
        bad={row for row, label in enumerate(data.ch_names) if label in info["bads"]},
        start_time=info["meas_date"],
        # MNE gives the Nyquist frequency where it knows of no low-pass filter.
        filters=describe_filters(
            info["highpass"], info["lowpass"] * (info["lowpass"] < 0.4999 * info["sfreq"])
        ),
        description=info["description"] or "",
    )
    (_add_epochs if isinstance(data, mne.BaseEpochs) else _add_annotations)(contents, data)
    return contents


def _add_annotations(contents: Contents, raw: Any) -> None:
    notes = raw.annotations
    samples = np.rint((notes.onset - raw.first_time) * contents.sfreq).astype(int).tolist()
    lengths = np.rint(np.nan_to_num(notes.duration) * contents.sfreq).astype(int).tolist()
    markers = [
        # The duration of EEGLAB's boundary is that of the data which was cut out.
        Marker(sample, str(label), 0 if label == "boundary" else length)
        for sample, label, length in zip(samples, notes.description, lengths, strict=True)
    ]
    contents.markers = markers
    contents.gaps = {m.sample: Gap(PAUSED) for m in markers if _BREAK.fullmatch(m.label)}
    is_bdf = str(raw.filenames[0]).lower().endswith(".bdf")
    if is_bdf and "Status" in raw.ch_names and not raw.info["custom_ref_applied"]:
        contents.reference = "CMS"
    if date := raw.info["meas_date"]:
        midnight = date.replace(hour=0, minute=0, second=0, microsecond=0)
        contents.time_of_day = (date - midnight).total_seconds() + raw.first_time
        contents.start_time = date + timedelta(seconds=raw.first_time)


def _add_epochs(contents: Contents, epochs: Any) -> None:
    """Lay the epochs end to end, with a gap between them and a marker at each time zero."""
    length, count = contents.n_samples, len(epochs.events)
    zero = round(-epochs.times[0] * contents.sfreq)
    labels = {code: label for label, code in epochs.event_id.items()}

    def read(start: int, stop: int) -> Array:
        index, at = divmod(start, length)
        values = epochs.get_data(item=[index], verbose="error")
        return np.asarray(values[0, :, at : at + stop - start])

    contents.read, contents.n_samples = read, count * length
    contents.gaps = dict.fromkeys(range(length, count * length, length), Gap(NEXT_EPOCH))
    # The markers come from the events. A trigger channel would only repeat them.
    contents.kinds = ["misc" if kind == "stim" else kind for kind in contents.kinds or ()]
    if 0 <= zero < length:
        contents.epoch_span = float(epochs.times[0]), float(epochs.times[-1])
        contents.markers = [
            Marker(index * length + zero, str(labels.get(code, code)))
            for index, code in enumerate(epochs.events[:, 2].tolist())
        ]
    else:
        contents.warnings.append(f"The epochs of {contents.name} lack time zero, and so markers.")
