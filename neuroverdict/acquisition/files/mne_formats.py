"""Recordings and epochs that MNE reads or holds in memory."""

import html
import re
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import mne
import numpy as np

from neuroverdict.acquisition.channels.units import SI_UNITS, parse_unit
from neuroverdict.acquisition.files.contents import (
    Contents,
    Recording,
    describe_filters,
)
from neuroverdict.acquisition.files.mne_readers import (
    averages_as_epochs,
    load,
    reading,
    without_prints,
)
from neuroverdict.acquisition.files.trials import (
    add_curry_epochs,
    add_mff_segments,
    add_trials,
    curry_header,
)
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.stated_gaps import PAUSED
from neuroverdict.acquisition.tables.text import read_text
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Gap, Marker

_BREAK = re.compile(r"boundary|(bad|edge) boundary|bad_acq_skip|new segment/.*", re.IGNORECASE)
_CURRY_UNIT = re.compile(r"(?s)DEVICE_PARAMETERS START.*?DataUnit\s*=\s*(\S+)")
_UNIT_OF_RANGE = {1e-3: "mV", 1e-6: "uV", 1e-9: "nV"}


def read_with_mne(path: Path, options: SourceOptions) -> Contents:
    """Read the header of a continuous recording or of epochs. Samples are read on demand."""
    with reading(path) as notes:
        data = load(path, options.params.get("data_format"))
        contents = _contents(data, path.name, _stored_units(data, path))
        if path.suffix.lower() == ".set" and contents.epoch_span:
            _add_eeglab_events(contents, path, len(data.times))
        elif path.suffix.lower() in (".raw", ".egi", ".mff"):
            contents.silence_triggers()
        if path.suffix.lower() == ".mff":
            add_mff_segments(contents, path)
            contents.read = without_prints()(contents.read)  # mffpy prints for each block.
        elif type(data).__name__ == "RawCurry":
            add_curry_epochs(contents, Path(data.filenames[0]))
            _state_curry_units(contents, curry_header(Path(data.filenames[0])))
        # A file that is cut short should fail now, and not after an hour of replay.
        if contents.n_samples:
            contents.read(contents.n_samples - 1, contents.n_samples)
    if path.suffix.lower() == ".vhdr":
        _check_brainvision(path, Path(data.filenames[0]), len(contents.labels), contents.n_samples)
    contents.warnings += notes
    return contents


def _stored_units(data: Any, path: Path) -> list[str | None]:
    """MNE has converted to SI units, but `--unit` concerns the values as they are stored."""
    if type(data).__name__ in ("RawBrainVision", "RawNSX"):
        return [_UNIT_OF_RANGE.get(channel["range"]) for channel in data.info["chs"]]
    if path.suffix.lower() == ".set":
        return ["uV"] * len(data.ch_names)
    return [None] * len(data.ch_names)


def _state_curry_units(contents: Contents, header: str) -> None:
    """MNE converts microvolts and femtoteslas, and leaves any other unit as it is stored."""
    stated = _CURRY_UNIT.search(header)
    if stated and parse_unit(stated[1]):
        contents.in_si = stated[1] in ("uV", "fT")
        stored = {"V": "uV", "T": "fT"} if contents.in_si else {"V": stated[1]}
        contents.units = [stored.get(unit or "", unit) for unit in contents.units or ()]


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
    """Replay an `mne.io.Raw`, `mne.Epochs` or `mne.Evoked` without changing it."""
    if isinstance(data, mne.Evoked):
        data = averages_as_epochs([data])
    if not isinstance(data, mne.io.BaseRaw | mne.BaseEpochs):
        raise InputError(
            f"An object of type {type(data).__name__} is no source. Give an mne.io.Raw or Epochs."
        )
    if isinstance(data, mne.BaseEpochs) and not data.preload:
        data = data.copy().drop_bad(verbose="error")
    return Recording(_contents(data, type(data).__name__, [None] * len(data.ch_names)), options)


def _contents(data: Any, name: str, stored: Sequence[str | None]) -> Contents:
    contents = info_contents(data.info, name, stored)
    if isinstance(data, mne.BaseEpochs):
        contents.n_samples = len(data.times)
        _add_epochs(contents, data)
    else:
        contents.n_samples = int(data.n_times)
        contents.read = lambda start, stop: data.get_data(start=start, stop=stop, verbose="error")
        _add_annotations(contents, data)
        add_trials(contents, data)
    return contents


def info_contents(info: Any, name: str, stored: Sequence[str | None]) -> Contents:
    """What an `mne.Info` says, without any samples. `stored` are the units of the file's values."""
    kinds = [kind if kind in (*SI_UNITS, "stim") else "misc" for kind in info.get_channel_types()]
    units = []
    for unit, kind in zip(stored, kinds, strict=True):
        si, parsed = SI_UNITS.get(kind), parse_unit(unit)
        units.append(unit if parsed and parsed[0] == si else si)
    # MNE gives the Nyquist frequency where it knows of no low-pass filter.
    lowpass = info["lowpass"] if info["lowpass"] < 0.4999 * info["sfreq"] else 0.0
    to_head = info["dev_head_t"]
    return Contents(
        name=name,
        sfreq=info["sfreq"],
        labels=[_label(name) for name in info.ch_names],
        n_samples=0,
        read=lambda start, stop: np.empty((len(kinds), 0)),
        kinds=kinds,
        units=units,
        in_si=True,
        locs=np.array([channel["loc"] for channel in info["chs"]]),
        coil_types=[int(channel["coil_type"]) for channel in info["chs"]],
        bad={row for row, label in enumerate(info.ch_names) if label in info["bads"]},
        start_time=info["meas_date"],
        filters=describe_filters(info["highpass"], lowpass),
        line_freq=info["line_freq"],
        dev_head_t=tuple(to_head["trans"].ravel().tolist()) if to_head else None,
        description=info["description"] or "",
    )


def _add_annotations(contents: Contents, raw: Any) -> None:
    notes = raw.annotations
    samples = np.rint((notes.onset - raw.first_time) * contents.sfreq).astype(int).tolist()
    lengths = np.rint(np.nan_to_num(notes.duration) * contents.sfreq).astype(int).tolist()
    markers = [
        # The duration of EEGLAB's boundary is that of the data which was cut out.
        Marker(sample, _label(label), 0 if label == "boundary" else length)
        for sample, label, length in zip(samples, notes.description, lengths, strict=True)
    ]
    contents.markers = markers
    contents.gaps = {m.sample: Gap(PAUSED) for m in markers if _BREAK.fullmatch(m.label)}
    is_bdf = str(raw.filenames[0]).lower().endswith(".bdf")
    if is_bdf and "Status" in raw.ch_names and not raw.info["custom_ref_applied"]:
        contents.reference = "CMS"
    if date := raw.info["meas_date"]:
        contents.set_start(date + timedelta(seconds=raw.first_time))


def _label(text: str) -> str:
    """MNE writes a character beyond Latin-1 into FIF as a reference, and may leave it so."""
    return re.sub(r"&#[0-9]{3,6};", lambda found: html.unescape(found[0]), str(text))


def _add_eeglab_events(contents: Contents, path: Path, length: int) -> None:
    """MNE joins all events of an epoch into one label. That stays an alias of the one at zero."""
    from neuroverdict.acquisition.files.matlab import epoch_events

    epochs = epoch_events(path)
    joined = [marker for marker in contents.markers if isinstance(marker, Marker)]
    if len(epochs) != len(joined) or not all(epochs):
        return
    locking = [
        [kind for time, kind in events if abs(time) < 1 / contents.sfreq] for events in epochs
    ]
    # Epochs that overlap hold each other's locking events, which must not count twice.
    locking_kinds = {kind for kinds in locking for kind in kinds}
    markers, repeats = [], 0
    for whole, events, kinds in zip(joined, epochs, locking, strict=True):
        label = kinds[0] if kinds else whole.label
        aliases = () if whole.label == label else (whole.label,)
        markers.append(Marker(whole.sample, label, aliases=aliases))
        markers += [Marker(whole.sample, kind) for kind in kinds[1:] if kind != label]
        first = whole.sample - whole.sample % length
        for time, kind in events:
            sample = min(
                max(whole.sample + round(time * contents.sfreq), first), first + length - 1
            )
            if kind not in locking_kinds and kind != label:
                markers.append(Marker(sample, kind))
            repeats += kind in locking_kinds and abs(time) >= 1 / contents.sfreq
    contents.markers = markers
    if repeats:
        contents.warnings.append(
            f"{path.name}: {repeats} events of a type that the epochs are locked to lie away from "
            "time zero. They give no marker, as they would repeat other epochs."
        )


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
    contents.silence_triggers()
    if count:
        codes = epochs.events[:, 2].tolist()
        contents.set_equal_epochs([_label(labels.get(code, code)) for code in codes], zero)
