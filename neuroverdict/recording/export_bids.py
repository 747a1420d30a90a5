"""Adding a recording to a BIDS dataset, through mne-bids.

EEG is written as BrainVision chunk by chunk, so that a recording need not fit into memory.
"""

import itertools
import json
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import mne
import mne_bids
import numpy as np
import pybv
from mne.io.constants import FIFF
from mne_bids.pick import coil_type

from neuroverdict.acquisition.channels.profiles import PROFILES
from neuroverdict.acquisition.source import Source
from neuroverdict.acquisition.xdf.header import content_type
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.output import scratch_folder
from neuroverdict.base.stream import Array, StreamInfo
from neuroverdict.base.windows import has_reserved_name
from neuroverdict.recording.bids_folder import as_cell, merge, read_rows, write_rows
from neuroverdict.recording.export_fif import save_fif, spilled
from neuroverdict.recording.to_mne import Converted, Warn, collect, fif_name, fif_text, mne_info

_MAKERS = {"activetwo": "BioSemi", "comet": "Grass", "magnes": "BTi/4D"}
_GRADIOMETERS = {code for name, code in FIFF.items() if re.fullmatch("FIFFV_COIL.*GRAD.*", name)}
_COMMON_COILS = {
    "mag": (FIFF.FIFFV_COIL_MAGNES_MAG, FIFF.FIFFV_COIL_AXIAL_GRAD_5CM),
    "ref_meg": (FIFF.FIFFV_COIL_MAGNES_REF_MAG, FIFF.FIFFV_COIL_MAGNES_REF_GRAD),
    "grad": (FIFF.FIFFV_COIL_VV_PLANAR_T1, FIFF.FIFFV_COIL_VV_PLANAR_T1),
}
"""For each kind of sensor, a magnetometer and a gradiometer that mne-bids knows."""
_VOLTAGES = ("eeg", "eog", "ecg", "emg")


def bids_path(
    info: StreamInfo, root: Path, subject: str, task: str, session: str | None, run: int | None
) -> Any:
    """The `mne_bids.BIDSPath` of a recording. MEG is stored as FIF, and EEG as BrainVision."""
    names = {
        "subject": subject.removeprefix("sub-"),
        "task": task.removeprefix("task-"),
        "session": session and session.removeprefix("ses-"),
    }
    for entity, name in names.items():
        if name is not None and not re.fullmatch(r"[A-Za-z0-9]+", name):
            raise InputError(f"BIDS allows only letters and digits in --{entity}, unlike '{name}'.")
    if root.is_file() or root.name.endswith((".fif", ".fif.gz")):
        raise InputError(f"A BIDS dataset is a folder, unlike {root}. Give --out a folder's name.")
    if has_reserved_name(root):
        raise InputError(f"Windows does not allow the name '{root.name}'. Give --out another.")
    kind = content_type(info).lower()
    ending = ".fif" if kind == "meg" else ".vhdr"
    return mne_bids.BIDSPath(
        root=root, run=run, datatype=kind, suffix=kind, extension=ending, **names
    )


def export_bids(source: Source, target: Any, *, overwrite: bool, warn: Warn) -> tuple[int, int]:
    """Write `source` and its sidecars at `target`. Return how many markers and gaps it has.

    The dataset gains the whole recording or nothing. What it says of itself and of its
    participants stays as it is.
    """
    root, info = target.root, source.info
    if (old := main_file(target)).exists() and not overwrite:
        raise InputError(f"{old} exists. Give another --run, or pass --overwrite.")
    is_new = not root.exists()
    try:
        root.mkdir(exist_ok=True)
        with scratch_folder(root) as folder, mne.utils.use_log_level("error"):
            staged = target.copy().update(root=folder / "dataset")
            if target.datatype == "eeg":
                converted = write_brainvision(source, folder, warn)
                _write(converted, staged, warn)
            else:
                with spilled(source, folder, warn) as converted:
                    _write(converted, staged, warn)
            _correct_sidecars(converted, info, staged)
            merge(staged.root, root, main_file(staged).relative_to(staged.root), folder)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, LookupError) as error:
        raise InputError(
            f"Cannot write {target.fpath}: {getattr(error, 'strerror', None) or error}. "
            "Nothing was changed. Check the folder, or export to FIF."
        ) from error
    finally:
        if is_new:
            with suppress(OSError):
                root.rmdir()  # It is empty only after a failure.
    if renamed := [as_cell(name) for name in info.names if as_cell(name) != name]:
        warn(f"To stay text in channels.tsv, some channels are written as {listed(renamed)}.")
    if target.datatype == "eeg" and any(channel.loc for channel in info.channels):
        warn("The electrodes' positions are left out, as BIDS also needs the head's landmarks.")
    if target.datatype == "eeg" and info.simulated:
        warn("BrainVision files cannot say that their signal is simulated. Say so in the README.")
    return len(converted.markers), len(converted.gaps)


def main_file(target: Any) -> Path:
    """The file to open. For MEG of over 2 GB, that is the first of several parts."""
    first_part = Path(target.copy().update(split="01").fpath)
    return first_part if first_part.exists() else Path(target.fpath)


def _write(converted: Converted, target: Any, warn: Warn) -> None:
    raw, is_eeg = converted.raw, target.datatype == "eeg"
    cells = {label: as_cell(label) for label in map(str, raw.annotations.description)}
    if changed := {label: cell for label, cell in cells.items() if cell != label}:
        raw.annotations.rename(changed)
        warn(
            f"To stay text in events.tsv, some labels are written as {listed([*changed.values()])}."
        )
    if not is_eeg:
        raw.rename_channels(lambda name: fif_name(as_cell(name)))
    own_coils = _use_common_coils(raw.info)
    with warnings.catch_warnings(action="ignore"):
        mne_bids.write_raw_bids(
            raw,
            target,
            event_id=_codes(cells.values()) or None,
            format="auto" if is_eeg else "FIF",
            allow_preload=not is_eeg,
        )
    if own_coils or not (is_eeg or all(fif_text(cell) == cell for cell in cells.values())):
        for row, coil in own_coils.items():
            raw.info["chs"][row]["coil_type"] = coil
        save_fif(raw, target.fpath, fmt="double", split_naming="bids", overwrite=True)
    if is_eeg:
        _write_segments(target.fpath.with_suffix(".vmrk"), raw.info["meas_date"], converted.gaps)


def _use_common_coils(info: mne.Info) -> dict[int, int]:
    """Replace each coil that mne-bids cannot write. Return the old ones by row.

    It has no channel type for some. At KIT's it looks for head coils in a file of KIT's own.
    """
    replaced = {}
    for row, (kind, channel) in enumerate(zip(info.get_channel_types(), info["chs"], strict=True)):
        is_kit = channel["coil_type"] == FIFF.FIFFV_COIL_KIT_GRAD
        if kind in _COMMON_COILS and (is_kit or not coil_type(info, row).startswith("meg")):
            replaced[row] = coil = channel["coil_type"]
            # The upper bits hold CTF's grade of compensation.
            channel["coil_type"] = _COMMON_COILS[kind][coil & 0xFFFF in _GRADIOMETERS]
    return replaced


def _correct_sidecars(converted: Converted, info: StreamInfo, target: Any) -> None:
    """Replace what mne-bids assumes by what the source states, or else by `n/a`."""
    path = target.copy().update(extension=".json").fpath
    device = None if info.simulated else PROFILES.get(info.device or "")
    fields = json.loads(path.read_bytes()) | {
        "Manufacturer": _MAKERS.get(device.name, "n/a") if device else "n/a",
        "ManufacturersModelName": device.title if device else "n/a",
        "RecordingType": "discontinuous" if converted.gaps else "continuous",
        "SoftwareFilters": "n/a",
    }
    if target.datatype == "eeg":
        fields["EEGReference"] = info.reference or "n/a"
    for unknown in ("ContinuousHeadLocalization", "HeadCoilFrequency"):
        fields.pop(unknown, None)
    path.write_bytes(json.dumps(fields, indent=4).encode() + b"\n")

    path = target.copy().update(suffix="channels", extension=".tsv").fpath
    cutoffs = {"low_cutoff": info.highpass, "high_cutoff": info.lowpass, "notch": info.notch}
    cells = {column: f"{hertz:g}" if hertz else "n/a" for column, hertz in cutoffs.items()}
    marks = {
        as_cell(name): {"status_description": "marked by the operator"}
        for name in converted.marked_bad()
    }
    write_rows(path, [row | cells | marks.get(row["name"], {}) for row in read_rows(path)])

    # mne-bids has added columns, such as age and weight, of which a source says nothing.
    write_rows(target.root / "participants.tsv", [{"participant_id": f"sub-{target.subject}"}])
    (target.root / "participants.json").unlink()


def _write_segments(path: Path, date: datetime | None, gaps: Iterable[int]) -> None:
    """Put the date and the gaps in the marker file, in place of the events' renumbered copies."""
    segments = ["1,1,0" + (f",{date:%Y%m%d%H%M%S%f}" if date else "")]
    segments += [f"{sample + 1},1,0" for sample in gaps]
    lines = [line for line in path.read_text("utf-8").splitlines() if not re.match(r"Mk\d", line)]
    lines += [f"Mk{number}=New Segment,,{text}" for number, text in enumerate(segments, 1)]
    path.write_text("\n".join(lines) + "\n", "utf-8")


def _codes(labels: Iterable[str]) -> dict[str, int]:
    """The `value` of each label in events.tsv. A number keeps its own, which no other takes."""
    unique = sorted({str(label) for label in labels})
    own = {label: int(label) for label in unique if re.fullmatch(r"[1-9][0-9]{0,8}", label)}
    free = (code for code in itertools.count(1) if str(code) not in own)
    return {label: own.get(label) or next(free) for label in unique}


def write_brainvision(source: Source, folder: Path, warn: Warn) -> Converted:
    """Write the samples into `folder` in single precision. The Raw reads them from there."""
    # A trigger channel would be scaled like a voltage. Its markers become annotations.
    rows = [row for row, channel in enumerate(source.info.channels) if channel.kind != "stim"]
    channels = [source.info.channels[row] for row in rows]
    is_voltage = np.array([channel.kind in _VOLTAGES for channel in channels])
    # pybv takes only whole recordings, so it writes the header, and its one sample is replaced.
    with warnings.catch_warnings(action="ignore"):
        pybv.write_brainvision(
            data=np.zeros((len(rows), 1)),
            sfreq=source.info.sfreq,
            ch_names=[as_cell(channel.name) for channel in channels],
            fname_base="signal",
            folder_out=folder,
            resolution=1,
            unit=np.where(is_voltage, "µV", "n/a").tolist(),
        )
    factors = np.where(is_voltage, 1e6, 1)
    with (folder / "signal.eeg").open("wb") as file:

        def store(data: Array) -> None:
            file.write((data[rows].T * factors).astype("<f4").tobytes())

        converted = collect(source, warn, store)
    raw, info = mne.io.read_raw_brainvision(folder / "signal.vhdr"), mne_info(source.info)
    kinds = {name: channel.kind for name, channel in zip(raw.ch_names, channels, strict=True)}
    raw.set_channel_types(kinds, on_unit_change="ignore")
    raw.set_meas_date(info["meas_date"])
    raw.info["line_freq"] = info["line_freq"]
    marked = converted.marked_bad()
    raw.info["bads"] = [as_cell(c.name) for c in channels if c.bad or c.name in marked]
    converted.attach(raw)
    return converted
