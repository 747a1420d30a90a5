"""Adding a recording to a BIDS dataset, through mne-bids."""

import itertools
import re
import tempfile
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import mne
import mne_bids

from neuroverdict.acquisition.live.header import content_type
from neuroverdict.acquisition.source import Source
from neuroverdict.acquisition.xdf.export import EDGE, export_fif
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import StreamInfo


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
    kind = content_type(info).lower()
    ending = ".fif" if kind == "meg" else ".vhdr"
    return mne_bids.BIDSPath(
        root=root, run=run, datatype=kind, suffix=kind, extension=ending, **names
    )


def export_bids(
    source: Source, target: Any, *, overwrite: bool, warn: Callable[[str], None]
) -> tuple[int, int]:
    """Write `source` and its sidecars at `target`. Return how many markers and gaps it has."""
    if target.fpath.exists() and not overwrite:
        raise InputError(f"{target.fpath} exists. Give another --run, or pass --overwrite.")
    try:
        target.root.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.root, prefix=".partial-") as folder:
            fif = Path(folder, "export_raw.fif")
            counts = export_fif(source, fif, overwrite=False, warn=warn)
            with mne.utils.use_log_level("error"), warnings.catch_warnings(action="ignore"):
                _write(mne.io.read_raw_fif(fif), target)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"Cannot write {target.fpath}: {getattr(error, 'strerror', None) or error}. "
            "Check the folder, or export to FIF."
        ) from error
    if target.datatype == "eeg" and any(channel.loc for channel in source.info.channels):
        warn("The electrodes' positions are left out, as BIDS also needs the head's landmarks.")
    if target.datatype == "eeg" and source.info.simulated:
        warn("BrainVision files cannot say that their signal is simulated. Say so in the README.")
    return counts


def _write(raw: Any, target: Any) -> None:
    if is_eeg := target.datatype == "eeg":
        # A trigger channel would be scaled like a voltage. Its markers are in events.tsv.
        raw.pick([row for row, kind in enumerate(raw.get_channel_types()) if kind != "stim"])
        raw.set_montage(None)
    participants = target.root / "participants.tsv"
    before = participants.read_bytes() if participants.exists() else b""
    mne_bids.write_raw_bids(
        raw,
        target,
        event_id=_codes(raw.annotations.description) or None,
        format="BrainVision" if is_eeg else "auto",
        readme=not any(target.root.glob("README*")),
        overwrite=True,
    )
    # mne-bids has blanked the age and sex of a participant who was listed already.
    if re.search(rf"(?m)^sub-{target.subject}\s".encode(), before + b"\n"):
        participants.write_bytes(before)
    if is_eeg:
        _write_segments(raw, target.fpath.with_suffix(".vmrk"))


def _write_segments(raw: Any, path: Path) -> None:
    """Put the date and the gaps in the marker file, in place of the events' renumbered copies."""
    notes, date = raw.annotations, raw.info["meas_date"]
    gaps = raw.time_as_index(notes.onset[notes.description == EDGE], use_rounding=True)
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
