"""Small files in laboratory formats, written by their makers' libraries or else imitated."""

import ctypes
import struct
from datetime import UTC, datetime
from pathlib import Path

import antio
import edfio
import mffpy
import numpy as np
import pytest
from mffpy.bin_writer import BinWriter

from tests.acquisition.reading import noise

NAMES = ["Fz", "Cz", "Pz"]
EEG = noise(3, 500).round()
TRIALS = np.split(EEG, 4, axis=1)
TIME = np.arange(-25, 100) / 250
GAPS = [(125, 0), (250, 0), (375, 0)]
CONDITIONS = [(25, "1"), (150, "2"), (275, "2"), (400, "1")]


def write_edf(path, sfreq=200.0, unit="uV", seconds=10, record=1, **fields):
    values = noise(2, round(sfreq * seconds))
    signals = [
        edfio.EdfSignal(row, sfreq, label=label, physical_dimension=unit)
        for row, label in zip(values, ("EEG T3-Ref", "EEG Cz-Ref"), strict=True)
    ]
    edfio.Edf(signals, data_record_duration=record, **fields).write(path)
    return values * 1e-6


def egi_raw(folder):
    header = struct.pack(">i6hi5hih", 4, 2020, 1, 1, 10, 0, 0, 0, 250, 3, 1, 0, 0, 500, 1)
    frames = np.vstack([EEG, np.arange(500) == 300]).T.astype(">f4")
    (folder / "a.raw").write_bytes(header + b"DIN5" + frames.tobytes())
    return folder / "a.raw", "DIN5"


def egi_mff(folder):
    writer, signal = mffpy.Writer(str(folder / "a.mff")), BinWriter(sampling_rate=250)
    writer.addxml("fileInfo", recordTime=datetime(2020, 1, 1, 0, 0, 0, 1, tzinfo=UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    signal.add_block(np.tile(EEG, (11, 1)).astype("f4"))
    writer.addbin(signal)
    writer.write()
    return folder / "a.mff", None


def neuroscan(folder):
    header = bytearray(900 + 75 * 3)
    data = EEG.T.astype("<i2").tobytes()
    struct.pack_into("11s", header, 0, b"Version 3.0")
    struct.pack_into("<H4xH", header, 370, 3, 250)
    struct.pack_into("<i18xi", header, 864, 500, len(header) + len(data))
    for row, name in enumerate(NAMES):
        place = row, row**2
        struct.pack_into("<10s9x2f32xf8xf", header, 900 + 75 * row, name.encode(), *place, 204.8, 1)
    events = struct.pack("<Bii", 1, 8, 0) + struct.pack("<HBBi", 5, 0, 0, len(header) + 301 * 6)
    (folder / "a.cnt").write_bytes(header + data + events)
    return folder / "a.cnt", "5"


def ant(folder, data=EEG):
    library = next((Path(antio.__file__).parent / "libeep").glob("*Eep.*"))
    eep = ctypes.CDLL(str(library))
    channels = eep.libeep_create_channel_info()
    for name in NAMES:
        eep.libeep_add_channel(channels, name.encode(), b"ref", b"uV")
    file = eep.libeep_write_cnt(bytes(folder / "a.cnt"), 250, channels, 0)
    eep.libeep_add_samples(file, data.T.astype("f4").tobytes(), data.shape[1])
    eep.libeep_add_trigger(file, ctypes.c_uint64(300), b"5")
    eep.libeep_close(file)
    return folder / "a.cnt", "5"


def curry(folder):
    def block(name, *lines):
        above = f"{name} START", f"{name} END", f"{name} START_LIST"
        return "\n".join(["", *above, *lines, f"{name} END_LIST", ""])

    EEG.T.astype("<f4").tofile(folder / "a.cdt")
    (folder / "a.cdt.dpa").write_text(
        "FileVersion = 804\nNumSamples = 500\nNumChannels = 3\nNumTrials = 1\nSampleFreqHz = 250\n"
        "SampleTimeUsec = 4000\nStartYear = 2020\nStartMonth = 1\nStartDay = 1\nStartHour = 1\n"
        "StartMin = 1\nStartSec = 1\nStartMillisec = 0\nAmplifierInfo = none\n"
        "DataByteOrder = INTEL\nDataFormat = FLOAT\nDataSampOrder = SAMP\n"
        "DEVICE_PARAMETERS START\nDataUnit = uV\nNumChanThisGroup = 3\nDEVICE_PARAMETERS END\n"
        + block("LABELS", *NAMES)
        + block("SENSORS", "0 -60 60", "0 0 90", "0 60 60")
        + block("IMPEDANCE_VALUES", "5 5 5")
    )
    return folder / "a.cdt", None


def nicolet(folder):
    EEG.T.astype("<i2").tofile(folder / "a.data")
    fields = "start_ts=2020-01-01 10:00:00.000|num_samples=500|sample_freq=250|conversion_factor=1"
    fields += "|num_channels=3|elec_names=[FZ,CZ,PZ]|pat_id=0|adm_id=0|rec_id=0|duration_in_sec=2"
    (folder / "a.head").write_text(fields.replace("|", "\n") + "\nsample_bytes=2\n")
    return folder / "a.data", None


def cells(*items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


def records(fields, *rows):
    return np.array(list(rows), [(field, object) for field in fields.split()])


def assert_epochs(found, markers=CONDITIONS):
    assert (found.markers, found.gaps, found.info.sfreq) == (markers, GAPS, 250)
    assert found.info.epoch_span == pytest.approx((-0.1, 0.396))
    np.testing.assert_allclose(found.data[:3] * 1e6, EEG, atol=0.01)


def mff(folder, pause, categories=None):
    writer, signal = mffpy.Writer(str(folder / "a.mff")), BinWriter(sampling_rate=250)
    writer.addxml("fileInfo", recordTime=datetime(2020, 1, 1, 0, 0, 0, 1, tzinfo=UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    for index, trial in enumerate(TRIALS):
        signal.add_block(np.tile(trial, (11, 1)).astype("f4"), offset_us=pause if index else None)
    writer.addbin(signal)
    if categories:
        writer.addxml("categories", categories=categories)
    writer.write()
    return folder / "a.mff"
