"""The trials of 4D, CTF, EGI and Curry files."""

import shutil
import struct

import mne
import numpy as np
import pytest

import neuroverdict as nv
from tests.acquisition.files.writing import CONDITIONS, assert_epochs, curry, mff
from tests.acquisition.reading import read
from tests.acquisition.writing import write_ctf
from tests.support import DATA, needs_data


@pytest.fixture
def two_epochs(tmp_path):
    """The public 4D file of 458 samples, whose header now lists two epochs of half that length."""
    source = DATA / "formats/bti/4Dsim"
    shutil.copy(source / "config", tmp_path)
    data = bytearray((source / "c,rfDC").read_bytes())
    header = int.from_bytes(data[-4:], "big")
    header += -header % 8
    struct.pack_into(">i", data, header + 12, 2)
    struct.pack_into(">i", data, header + 96, 229)
    data[header + 96 : header + 96] = data[header + 96 : header + 152]
    struct.pack_into(">f", data, data.index(b"Trigger\0", header) + 16, 0.05)
    (tmp_path / "e,rfDC").write_bytes(data)
    return tmp_path / "e,rfDC"


@needs_data
def test_the_epochs_of_a_4d_file_are_parted_also_once_mne_has_cropped_them(two_epochs):
    found = read(two_epochs)
    assert found.gaps == [(229, 0)]
    assert found.info.epoch_span == pytest.approx((-0.05, 0.174), abs=0.001)
    raw = mne.io.read_raw_bti(two_epochs, two_epochs.with_name("config"), None, verbose="error")
    assert read(raw.crop(raw.times[100])).gaps == [(129, 0)]


@pytest.mark.parametrize("has_clock", [True, False])
def test_ctfs_trials_are_parted_and_each_gives_its_epoch(tmp_path, has_clock):
    clock = 1000 + np.arange(400) + 250 * (np.arange(400) // 100) if has_clock else None
    folder = write_ctf(tmp_path / "a.ds", 4, before=20, clock=clock)
    found, heard = read(folder), []
    assert found.gaps == [(100, 0), (200, 0), (300, 0)]
    assert found.markers == [(at, "3") for at in (20, 120, 220, 320)]
    nv.run(folder, epochs=["3"], settings={"reject": 1000}, on_message=heard.append)
    assert sum(type(message).__name__ == "Epoch" and message.accepted for message in heard) == 4


def test_ctfs_trials_stay_joined_as_far_as_its_clock_runs_on(tmp_path):
    clock = 1000 + np.arange(400) + 250 * (np.arange(400) >= 300)
    found = read(write_ctf(tmp_path / "a.ds", 4, before=20, clock=clock))
    assert (found.gaps, found.info.epoch_span) == ([(300, 0)], None)


def test_ctfs_classes_mark_bad_trials_and_name_averages(tmp_path):
    assert nv.inspect(write_ctf(tmp_path / "a.ds", 4, classes=[("BAD", 2)])).bad_seconds == 1
    classes = [("Average", 0), ("PlusMinus", 1)]
    averages = read(write_ctf(tmp_path / "b.ds", 2, before=20, averaged=90, classes=classes))
    assert averages.markers == [(20, "Average"), (120, "PlusMinus")]


def test_mff_segments_keep_their_categories_and_their_rejections(tmp_path):
    def segment(index, status="good"):
        times = np.array([0, 500_000, 100_000, 100_000]) + 500_000 * index
        keys = "beginTime", "endTime", "evtBegin", "evtEnd"
        return dict(zip(keys, times.tolist(), strict=True), status=status)

    categories = {"1": [segment(0), segment(3, "bad")], "2": [segment(1), segment(2)]}
    found = read(mff(tmp_path, 0, categories))
    assert_epochs(found, sorted([*CONDITIONS, (375, "BAD_segment")]))


def test_mff_starts_afresh_after_each_pause(tmp_path):
    found = read(mff(tmp_path, 1_000_000))
    assert (found.gaps, found.labels) == ([(375, 0), (750, 0), (1125, 0)], {"BAD_ACQ_SKIP": 3})


def test_curry_epochs_keep_their_labels_and_their_time_zero(tmp_path):
    path, _ = curry(tmp_path)
    header = path.with_suffix(".cdt.dpa")
    text = header.read_text().replace("NumSamples = 500", "NumSamples = 125")
    text = text.replace("NumTrials = 1", "NumTrials = 4\nTriggerOffsetUsec = -100000")
    header.write_text(
        text + "\nEPOCH_LABELS START_LIST\t# Hint\n1\n2\n2\n1\nEPOCH_LABELS END_LIST\n"
    )
    assert_epochs(read(path))
