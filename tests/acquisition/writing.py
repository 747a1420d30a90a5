"""Small files as vendors' programs write them. All of their signals are simulated."""

import struct

import edfio
import numpy as np

from neuroverdict.acquisition.xdf import chunks
from tests.acquisition.reading import noise

BIOSEMI_REST = 0x980000
"""The status word of a Mk2 amplifier whose CMS is in range."""


def write_bdf(path, status, sfreq=256, n_channels=1, labels=()):
    labels = labels or [f"A{number}" for number in range(1, n_channels + 1)]
    whole = {"digital_range": (-(2**23), 2**23 - 1)}
    signals = [
        edfio.BdfSignal(row, sfreq, label=label, physical_range=(-262144, 262143), **whole)
        for label, row in zip(labels, noise(len(labels), len(status)), strict=True)
    ]
    signed = (np.asarray(status) ^ 2**23) - 2.0**23
    signals.append(
        edfio.BdfSignal(
            signed, sfreq, label="Status", physical_range=whole["digital_range"], **whole
        )
    )
    edfio.Bdf(signals).write(path)
    return path


def write_xdf(
    path, stamps, data, sfreq=250, labels=(), markers=(), name="amp", kind="EEG", desc=""
):
    """One signal of (n_channels, n_times), and a stream for each (name, events) in `markers`."""

    def header(number, name, kind, count, sfreq, form, labels=(), desc=""):
        listed = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
        xml = (
            f"<info><name>{name}</name><type>{kind}</type><channel_count>{count}</channel_count>"
            f"<nominal_srate>{sfreq}</nominal_srate><channel_format>{form}</channel_format>"
            f"<desc>{desc}<channels>{listed}</channels></desc></info>"
        )
        return chunks.chunk(chunks.STREAM_HEADER, number, xml.encode())

    parts = [chunks.MAGIC, chunks.chunk(chunks.FILE_HEADER, None, b"<info/>")]
    parts += [header(1, name, kind, len(data), sfreq, "double64", labels, desc)]
    parts += [chunks.pack_signal(data, stamps)]
    for number, (stream, events) in enumerate(markers, 2):
        parts += [header(number, stream, "Markers", 1, 0, "string")]
        parts += [chunks.pack_text(number, *event) for event in events]
    path.write_bytes(b"".join(parts))
    return path


def write_ctf(folder, n_trials, before=0, clock=None, averaged=0, classes=()):
    """Trials of 100 samples at 100 Hz, on two electrodes, a trigger and perhaps a `clock`.

    Each has the code 3 at sample `before`. The clock counts hundredths of a second.
    """
    codes = np.tile(3 * (np.arange(100) == before), n_trials)
    rows = {"Cz": noise(1, 100 * n_trials)[0], "Pz": noise(1, 100 * n_trials, 1)[0], "STIM": codes}
    if clock is not None:
        rows["SCLK01"] = clock
    head = bytearray(b"MEG41RS".ljust(1846, b"\0"))
    struct.pack_into(">h255s255s", head, 776, averaged, b"12:00", b"01/02/2020")
    struct.pack_into(">ih2xddh2xi", head, 1288, 100, len(rows), 100, n_trials, n_trials, before)
    head += b"".join(name.encode().ljust(32, b"\0") for name in rows)
    for name in rows:
        kind, gain = {"STIM": (11, 1), "SCLK01": (17, 100)}.get(name, (9, 1e6))
        head += struct.pack(">h6xddd", kind, gain, 1, 1).ljust(1328, b"\0")
    folder.mkdir()
    (folder / f"{folder.stem}.res4").write_bytes(head + bytes(2))
    trials = np.reshape(list(rows.values()), (len(rows), n_trials, 100)).swapaxes(0, 1)
    (folder / f"{folder.stem}.meg4").write_bytes(b"MEG41CP\0" + trials.astype(">i4").tobytes())
    listing = (f"NAME:\n{name}\nLIST OF TRIALS:\nTRIAL NUMBER\n +{n}\n\n" for name, n in classes)
    (folder / "ClassFile.cls").write_text("".join(listing))
    return folder
