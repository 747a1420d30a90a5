"""Pauses, epochs and conditions in laboratory formats."""

from datetime import UTC, datetime

import mffpy
import numpy as np
import pytest
from mffpy.bin_writer import BinWriter
from scipy.io import savemat

from neuroverdict.base.errors import InputError
from tests.acquisition.files.test_vendors import EEG, NAMES, ant, cells, curry, records
from tests.acquisition.reading import noise, read

TRIALS = np.split(EEG, 4, axis=1)
TIME = np.arange(-25, 100) / 250
GAPS = [(125, 0), (250, 0), (375, 0)]
CONDITIONS = [(25, "1"), (150, "2"), (275, "2"), (400, "1")]


def assert_epochs(found, markers=CONDITIONS):
    assert (found.markers, found.gaps, found.info.sfreq) == (markers, GAPS, 250)
    assert found.info.epoch_span == pytest.approx((-0.1, 0.396))
    np.testing.assert_allclose(found.data[:3] * 1e6, EEG, atol=0.01)


@pytest.mark.parametrize("suffixes", [(".cnt", ".seg"), (".CNT", ".SEG")])
def test_ants_segments_are_counted_back_from_the_end(tmp_path, suffixes):
    path, _ = ant(tmp_path)
    path = path.rename(path.with_suffix(suffixes[0]))
    rows = "NumberSegments=      3\r\n4.4e+004 0.0e+000 150\r\n4.5e+004 7.2e-003 250\r\n"
    path.with_suffix(suffixes[1]).write_bytes(rows.encode())
    assert read(path).gaps == [(100, 0), (250, 0)]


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


def test_mff_segments_keep_their_categories_and_their_rejections(tmp_path):
    def segment(index, status="good"):
        times = np.array([0, 500_000, 100_000, 100_000]) + 500_000 * index
        keys = "beginTime", "endTime", "evtBegin", "evtEnd"
        return dict(zip(keys, times.tolist(), strict=True), status=status)

    categories = {"1": [segment(0), segment(3, "bad")], "2": [segment(1), segment(2)]}
    found = read(mff(tmp_path, 0, categories))
    assert_epochs(found, sorted([*CONDITIONS, (375, "BAD_segment")]))


def test_mff_starts_afresh_after_each_pause_and_prints_nothing(tmp_path, capfd):
    path = mff(tmp_path, 1_000_000)
    capfd.readouterr()
    found = read(path)
    assert (found.gaps, found.labels) == ([(375, 0), (750, 0), (1125, 0)], {"BAD_ACQ_SKIP": 3})
    assert capfd.readouterr().out == ""


def test_curry_epochs_keep_their_labels_and_their_time_zero(tmp_path):
    path, _ = curry(tmp_path)
    header = path.with_suffix(".cdt.dpa")
    text = header.read_text().replace("NumSamples = 500", "NumSamples = 125")
    text = text.replace("NumTrials = 1", "NumTrials = 4\nTriggerOffsetUsec = -100000")
    header.write_text(
        text + "\nEPOCH_LABELS START_LIST\t# Hint\n1\n2\n2\n1\nEPOCH_LABELS END_LIST\n"
    )
    assert_epochs(read(path))


@pytest.mark.parametrize(
    "fields",
    [
        {"trial": cells(*TRIALS), "time": cells(*[TIME] * 4), "fsample": 250},
        {"trial": cells(*TRIALS), "time": cells(*[TIME] * 4), "hdr": {"Fs": 1000}},
        {"trial": np.stack(TRIALS), "time": TIME, "avg": np.mean(TRIALS, axis=0)},
    ],
    ids=["raw", "resampled", "timelock"],
)
def test_fieldtrips_trials_are_labelled_from_trialinfo(tmp_path, fields):
    # A real structure's table of coils is often larger than its signal.
    shared = {
        "label": cells(*NAMES),
        "trialinfo": [[1], [2], [2], [1]],
        "grad": {"tra": np.eye(60)},
    }
    savemat(tmp_path / "a.mat", {"data": fields | shared})
    assert_epochs(found := read(tmp_path / "a.mat"))
    assert found.warnings == ""


def test_fieldtrips_header_gives_each_channel_its_kind_and_its_unit(tmp_path):
    header = {
        "label": cells("dropped", "MEG0111", "MEG0112", "MLC11", "Cz"),
        "chantype": cells("eeg", "megmag", "megplanar", "meggrad", "eeg"),
        "chanunit": cells("V", "T", "T/m", "unknown", "uV"),
    }
    values, scales = noise(5, 125), np.array([[1e-14], [1e-13], [1e-14], [1], [1]])
    fields = {"label": cells(*header["label"][1:], "SCLK01"), "trial": cells(values * scales)}
    savemat(tmp_path / "a.mat", {"data": fields | {"time": cells(TIME), "hdr": header}})
    found = read(tmp_path / "a.mat")
    assert [c.kind for c in found.info.channels] == ["mag", "grad", "mag", "eeg", "misc"]
    np.testing.assert_allclose(found.data[:4], values[:4] * [[1e-14], [1e-13], [1e-14], [1e-6]])


def test_of_a_cell_of_fieldtrip_structures_one_must_be_chosen(tmp_path):
    made = [{"label": cells(*NAMES), "trial": trial, "time": TIME} for trial in TRIALS[:2]]
    savemat(path := tmp_path / "a.mat", {"data": cells(*made)})
    with pytest.raises(InputError, match=r"from: data\{1\}.trial, data\{2\}.trial"):
        read(path)
    np.testing.assert_allclose(
        read(path, params={"variable": "data{2}.trial"}).data * 1e6, TRIALS[1]
    )


def test_eeglabs_epochs_in_a_matlab_file_are_parted(tmp_path):
    events = records("type latency", *((label, at + 1.0) for at, label in CONDITIONS))
    fields = {"data": np.stack(TRIALS, axis=2), "pnts": 125, "srate": 250, "event": events}
    savemat(tmp_path / "a.mat", {"EEG": fields})
    found = read(tmp_path / "a.mat")
    assert (found.markers, found.gaps) == (CONDITIONS, GAPS)
