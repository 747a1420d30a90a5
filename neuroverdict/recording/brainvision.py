"""Writing EEG as BrainVision chunk by chunk, so that a recording need not fit into memory."""

import warnings
from pathlib import Path

import mne
import numpy as np
import pybv

from neuroverdict.acquisition.source import Source
from neuroverdict.base.stream import Array
from neuroverdict.recording.bids_folder import as_cell
from neuroverdict.recording.to_mne import Converted, Warn, collect, mne_info

_VOLTAGES = ("eeg", "eog", "ecg", "emg")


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
