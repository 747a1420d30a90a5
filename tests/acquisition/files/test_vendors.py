"""Laboratory formats, written by their makers' libraries where there are any, and else imitated."""

import ctypes
import struct
import sys
from datetime import UTC, datetime
from pathlib import Path

import antio
import mffpy
import mne
import mne_bids
import numpy as np
import pytest
from mffpy.bin_writer import BinWriter
from scipy.io import savemat

from neuroverdict.acquisition.files import source_files
from neuroverdict.acquisition.files.recording import first_sentence
from neuroverdict.base.errors import InputError
from neuroverdict.training.cohorts.cohort import Cohort
from tests.acquisition.reading import noise, read
from tests.support import DATA, needs_data

NAMES = ["Fz", "Cz", "Pz"]
EEG = noise(3, 500).round()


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


@pytest.mark.parametrize("write", [egi_raw, egi_mff, neuroscan, ant, curry, nicolet])
def test_a_vendors_file_gives_its_values_and_each_event_once(tmp_path, write):
    path, label = write(tmp_path)
    found = read(path)
    assert (found.info.sfreq, {c.kind for c in found.info.channels[:3]}) == (250, {"eeg"})
    np.testing.assert_allclose(found.data[:3] * 1e6, EEG, atol=0.01)
    assert found.markers == ([(300, label)] if label else [])
    assert set(source_files(path)) == {file for file in tmp_path.rglob("*") if file.is_file()}


@pytest.mark.parametrize("write", [egi_raw, neuroscan, ant, nicolet])
def test_a_vendors_file_that_is_cut_short_is_refused(tmp_path, write):
    path, _ = write(tmp_path)
    path.write_bytes(path.read_bytes()[:-801])
    with pytest.raises(InputError, match=r"cut short|damaged"):
        read(path)


@pytest.mark.parametrize(("write", "module"), [(ant, "antio"), (curry, "curryreader")])
def test_a_reader_that_is_not_installed_names_the_extra(tmp_path, monkeypatch, write, module):
    path, _ = write(tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match="'formats' extra"):
        read(path)


@pytest.mark.parametrize(
    ("name", "cause"),
    {
        "a.cnt": "lists no channels",
        "a.dat": "no header beside it",
        "a.data": "lacks a file that belongs to it .a.head",
        "a.mff": "no complete EGI recording",
        "a.edf.gz": "Unpack it first",
        "a.bin": "not a kind of recording",
        "a.mat": "no readable MATLAB file",
        "c,rfDC": "no config file",
    }.items(),
)
def test_a_refusal_names_the_cause_in_whole_sentences(tmp_path, name, cause):
    (tmp_path / name).write_bytes(bytes(2000))
    with pytest.raises(InputError, match=rf"{cause}.*\.$"):
        read(tmp_path / name)


def test_another_librarys_message_is_quoted_to_the_end_of_a_sentence():
    assert first_sentence("Try one of:\n  a.b\n  c. Or not.") == "Try one of: a.b c"
    assert first_sentence(KeyError("x" * 1000)) == "KeyError"


def cells(*items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


def records(fields, *rows):
    return np.array(list(rows), [(field, object) for field in fields.split()])


@pytest.mark.parametrize(
    ("variables", "markers", "gaps"),
    [
        ({"x": EEG.T, "Fs": 250, "channels": NAMES, "t": np.arange(500)}, [], []),
        (
            {"x": EEG / 1e6, "fs": 250, "labels": cells(*NAMES), "trig": np.eye(500)[9]},
            [(9, "1")],
            [],
        ),
        (
            {
                "EEG": {
                    "data": EEG,
                    "srate": 250,
                    "chanlocs": records("labels", *zip(NAMES)),
                    "event": records("type latency", (3.0, 10.0), ("boundary", 100.5)),
                }
            },
            [(9, "3"), (100, "boundary")],
            [(100, 0)],
        ),
        (
            {
                "d": {
                    "trial": cells(EEG[:, :200], EEG[:, 200:]),
                    "label": cells(*NAMES),
                    "fsample": 250,
                }
            },
            [],
            [(200, 0)],
        ),
    ],
    ids=["plain", "volts", "eeglab", "fieldtrip"],
)
def test_a_matlab_file_gives_its_matrix_with_the_rate_and_the_names(
    tmp_path, variables, markers, gaps
):
    savemat(tmp_path / "a.mat", variables)
    found = read(tmp_path / "a.mat")
    assert (found.info.names, found.info.sfreq, found.warnings) == (tuple(NAMES), 250, "")
    assert (found.markers, found.gaps) == (markers, gaps)
    np.testing.assert_allclose(found.data, EEG * 1e-6)


def test_of_two_matrices_one_must_be_chosen_and_unread_events_are_named(tmp_path):
    savemat(path := tmp_path / "a.mat", {"before": EEG, "after": -EEG, "events": [[9, 1], [20, 2]]})
    with pytest.raises(InputError, match="variable=NAME from: before, after"):
        read(path, sfreq=250)
    found = read(path, sfreq=250, params={"variable": "after"})
    np.testing.assert_allclose(found.data, EEG * -1e-6)
    assert "not read: events" in found.warnings


def test_an_eeglab_epoch_is_labelled_by_its_event_at_time_zero(tmp_path):
    inside = [
        [("cue", -100), ("tone", 0), ("press", 200)],
        [("tone", 0), (7.0, 100)],
        [("tone", 0), ("tone", 300)],
    ]
    events = [(kind, 100 * n + 21 + ms / 10) for n, each in enumerate(inside) for kind, ms in each]
    epochs = [tuple(cells(*column) for column in zip(*each, strict=True)) for each in inside]
    fields = {"nbchan": 3, "trials": 3, "pnts": 100, "srate": 100, "xmin": -0.2, "xmax": 0.79}
    fields |= {"data": EEG[:, :300].reshape(3, 100, 3), "chanlocs": records("labels", *zip(NAMES))}
    fields |= {"event": records("type latency", *events)}
    savemat(
        tmp_path / "a.set", {"EEG": fields | {"epoch": records("eventtype eventlatency", *epochs)}}
    )
    found = read(tmp_path / "a.set")
    assert found.markers[:4] == [(10, "cue"), (20, "tone"), (40, "press"), (120, "tone")]
    assert found.markers[4:] == [(130, "7"), (220, "tone")]
    assert found.aliases["tone"] == {"cue/tone/press", "tone/7.0", "tone/tone"}
    assert found.aliases["7"] == {"7.0"}
    assert "1 events" in found.warnings


@needs_data
def test_a_4d_run_that_mne_bids_wrote_is_found_with_its_bad_channels(tmp_path):
    files = (DATA / "formats" / "bti" / "4Dsim" / name for name in ("c,rfDC", "config", "hs_file"))
    raw = mne.io.read_raw_bti(*files, verbose="error")
    raw.info["bads"] = ["MEG 007"]
    path = mne_bids.BIDSPath("01", task="rest", datatype="meg", root=tmp_path)
    mne_bids.write_raw_bids(raw, path, verbose="error")
    (case,) = Cohort(tmp_path, labelled=False).cases
    channels = case.open().info.channels
    assert [channel.name for channel in channels if channel.bad] == ["A7"]
    assert sum(channel.kind == "mag" for channel in channels) == 248
