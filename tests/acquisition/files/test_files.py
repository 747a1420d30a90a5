"""Real files from many systems, against their published description and independent readers."""

import csv
import re
import shutil
from collections import Counter

import edfio
import mne
import numpy as np
import pytest

from neuroverdict.acquisition.files import source_files
from neuroverdict.base.errors import InputError
from tests.acquisition.reading import read
from tests.support import DATA, needs_data

pytestmark = needs_data
FORMATS = DATA / "formats"
NO_SIGNAL = {
    "edf/SC4001EC-Hypnogram.edf": "annotations but no signal",
    "bti/magnes2500_config_only/config": "holds no signal",
    "bti/magnes2500_geometry/4D148.lay": "Cannot read",
    "muse/testmusemonitor.csv": "rows a second, too few",
}
# The text files' separator, rows above the samples, signal columns and marker column.
TEXT = {
    "openbci/OpenBCI-sampleData-1-blinks-jawClench-alpha.txt": (",", 6, range(1, 9), None),
    "openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt": (",", 5, range(1, 9), 23),
    "brainflow/BrainFlow-RAW_test.csv": ("\t", 0, range(1, 17), 31),
    "muse/data_2017-09-13-15.30.01.csv": (",", 1, range(1, 5), 6),
}
EPOCHED = "eeglab/test_epochs_onefile.set"


def described():
    if not FORMATS.is_dir():
        return {}
    with (FORMATS / "SOURCES.tsv").open(encoding="utf-8") as file:
        rows = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        return {
            row["file"]: row
            for row in rows
            if not row["file"].startswith("xdf/") and row["what_is_odd"] != "companion file"
        }


SOURCES = described()
RAW = [name for name in SOURCES if name not in {*NO_SIGNAL, *TEXT, EPOCHED}]


def with_mne(name):
    path = FORMATS / name
    if not name.startswith("bti/"):
        return mne.io.read_raw(path, preload=True, verbose="error")
    config, shape = ("test_config_linux", "test_hs_linux") if "linux" in name else ("config", None)
    shape = shape and path.with_name(shape)
    return mne.io.read_raw_bti(path, path.with_name(config), shape, preload=True, verbose="error")


@pytest.mark.parametrize("name", NO_SIGNAL)
def test_a_file_without_usable_signal_says_why(name):
    with pytest.raises(InputError, match=NO_SIGNAL[name]):
        read(FORMATS / name)


@pytest.mark.parametrize("name", RAW)
def test_recording_equals_its_description_and_mne(name):
    ours, theirs, row = read(FORMATS / name), with_mne(name), SOURCES[name]
    sfreq = ours.info.sfreq
    assert len(ours.info.channels) == int(row["channels"].split()[0])
    assert sfreq == pytest.approx(float(row["rate_hz"]), rel=1e-5)
    assert ours.data.shape[1] / sfreq == pytest.approx(float(row["duration_s"]), rel=1e-3)

    expected = theirs.get_data()
    resampled = re.search(r"Resampled to .*", ours.warnings)
    for channel, values, reference in zip(ours.info.channels, ours.data, expected, strict=True):
        if channel.original == "DIG DTRIG":
            # MNE takes this trigger channel for EEG, and scales it.
            np.testing.assert_allclose(values, reference * 1e6)
        elif channel.kind == "stim":
            # MNE keeps 17 bits, and truncates where we round.
            np.testing.assert_allclose(values % 2**17, reference % 2**17, atol=1)
        elif not (resampled and channel.original in resampled.group()):
            np.testing.assert_allclose(values, reference, atol=1e-9 * np.abs(reference).max())

    notes = theirs.annotations
    samples = theirs.time_as_index(notes.onset - theirs.first_time, use_rounding=True)
    annotated = list(zip(samples.tolist(), notes.description, strict=True))
    assert len(annotated) == int(row["events"].split()[0])
    if name.endswith("MB0400FU.EDF"):
        # MNE takes two time stamps for texts, and so places the real texts at their record's start.
        assert set(ours.labels) == {text for _, text in annotated if not text.startswith("+")}
    elif "stim" not in row["channels"]:
        triggered = {"100": 12} if "DIG DTRIG" in theirs.ch_names else {}
        assert ours.labels == Counter(text for _, text in annotated) + Counter(triggered)
        assert set(annotated) <= set(ours.markers)
    else:
        assert set(annotated) <= set(ours.markers)


@pytest.mark.parametrize(
    ("name", "channel", "idle", "prefix"),
    [
        ("bdf/mne_test.bdf", "Status", 0, ""),
        ("bdf/test_bdf_stim_channel.bdf", "Status", 0, ""),
        ("bdf/Newtest17-256.bdf", "Status", 255, ""),
        ("bdf/MK2_speedmode0_CMS_not_in_range_battery_charged.bdf", "Status", 255, ""),
        ("bdf/MK2_speedmode7_CMS_not_in_range_battery_charged.bdf", "Status", 0xFCFF, ""),
        ("edf/mne_test.edf", "Status", 0, ""),
        ("edf/test_edf_stim_channel.edf", "DIG DTRIG", 0, ""),
        ("bti/linux/test_pdf_linux", "STI 014", 256, ""),
        ("bti/4Dsim/c,rfDC", "STI 014", 0, ""),
        ("fif/exported4D_linux_raw.fif", "STI 002", 256, "STI 002:"),
    ],
)
def test_triggers_equal_mnes_events_once_the_resting_level_is_removed(name, channel, idle, prefix):
    theirs = with_mne(name)
    levels = theirs.get_data([channel])[0] * (1e6 if channel == "DIG DTRIG" else 1)
    codes = (np.rint(levels).astype(int) & 0xFFFF) ^ idle
    info = mne.create_info(["STI"], theirs.info["sfreq"], "stim")
    events = mne.find_events(
        mne.io.RawArray([codes], info, verbose="error"),
        consecutive=True,
        initial_event=True,
        shortest_event=1,
        verbose="error",
    )
    # A return to the code of one byte, as when a button is let go, is no event.
    expected = [
        (sample, f"{prefix}{code}")
        for sample, before, code in events.tolist()
        if code not in (before & 0xFF, before & 0xFF00)
    ]
    found = [m for m in read(FORMATS / name).markers if m[1].removeprefix(prefix).isdigit()]
    assert expected
    assert found == expected


@pytest.mark.parametrize("name", TEXT)
def test_text_recording_equals_numpys_reading(name):
    separator, skip, columns, marker = TEXT[name]
    ours = read(FORMATS / name)
    wanted = [*columns, marker or 0]
    *values, codes = np.loadtxt(
        FORMATS / name, delimiter=separator, skiprows=skip, usecols=wanted
    ).T
    assert ours.info.sfreq == float(SOURCES[name]["rate_hz"])
    assert [c.kind for c in ours.info.channels].count("eeg") == len(columns)
    np.testing.assert_allclose(ours.data[: len(columns)], np.array(values) * 1e-6)
    onsets = np.flatnonzero(codes) if marker else []
    assert ours.markers == [(at, f"{codes[at]:.0f}") for at in onsets]
    if name.startswith("brainflow"):
        counter = np.loadtxt(FORMATS / name, usecols=0)
        assert {at for at, _ in ours.gaps} >= set(np.flatnonzero(np.diff(counter) % 256 != 2) + 1)
    else:
        assert not ours.gaps
        assert ours.data.shape[1] / ours.info.sfreq == pytest.approx(
            float(SOURCES[name]["duration_s"]), rel=1e-3
        )


def test_jittered_muse_timestamps_make_no_gaps():
    for run in ("auditory-1", "auditory-2", "visual-1"):
        ours = read(DATA / "muse-oddball" / f"{run}.csv")
        assert (ours.info.sfreq, ours.gaps, ours.warnings) == (256, [], "")


@pytest.mark.parametrize("name", [f"formats/{EPOCHED}", "uci-erp/co2a0000364-epo.fif"])
def test_epochs_are_segments_with_a_marker_at_time_zero(name):
    load = mne.read_epochs_eeglab if name.endswith(".set") else mne.read_epochs
    ours, theirs = read(DATA / name), load(DATA / name, verbose="error")
    length, zero = len(theirs.times), int(np.argmin(np.abs(theirs.times)))
    labels = {code: label for label, code in theirs.event_id.items()}
    np.testing.assert_array_equal(ours.data, np.hstack(theirs.get_data()))
    assert ours.info.epoch_span == (theirs.tmin, theirs.tmax)
    assert ours.gaps == [(length * index, 0) for index in range(1, len(theirs))]
    assert [sample for sample, _ in ours.markers] == list(range(zero, ours.info.n_samples, length))
    # MNE joins the events of an EEGLAB epoch into one label, which can still be named.
    for (_, label), code in zip(ours.markers, theirs.events[:, 2], strict=True):
        assert labels[code] in (label, *ours.aliases[label])


def test_edf_plus_d_keeps_its_gaps():
    # The records lie at 0, 2, 4 to 9, 12, 15 and 19 s.
    ours = read(FORMATS / "edf/edfPlusD.edf")
    assert ours.gaps == [(200, 200), (400, 200), (1600, 400), (1800, 400), (2000, 600)]
    assert not read(FORMATS / "edf/MB0400FU.EDF").gaps


def test_a_slower_channel_passes_through_its_own_samples():
    path = FORMATS / "bdf/test_generator_datarec_generator_2.bdf"
    slow = edfio.read_bdf(path).signals[2]
    assert slow.sampling_frequency == 250
    np.testing.assert_allclose(
        read(path).data[2, ::2] * 1e6, slow.data, atol=np.ptp(slow.data) / 500
    )


def test_biosemi_status_word_is_whole_and_warns_of_cms():
    good = read(FORMATS / "bdf/mne_test.bdf")
    assert (good.info.reference, good.info.device, good.warnings) == ("CMS", "activetwo", "")
    assert set(good.data[-1].astype(int) >> 16) == {0x98}
    bad = read(FORMATS / "bdf/MK2_speedmode4_CMS_not_in_range_battery_charged.bdf")
    assert "CMS is out of range" in bad.warnings
    assert "battery" not in bad.warnings


def test_4d_sensors_keep_their_names_order_scale_and_place(tmp_path, monkeypatch):
    # MNE would take a config file from the current folder.
    (tmp_path / "config").write_text("another program's")
    monkeypatch.chdir(tmp_path)
    ours = read(FORMATS / "bti/4Dsim/c,rfDC")
    for number in (10, 100, 248):
        row = ours.info.names.index(f"A{number}")
        assert np.abs(ours.data[row]).max() == pytest.approx(number * 30e-15, rel=0.2)
    places = np.array([c.position for c in ours.info.channels if c.kind == "mag"])
    assert np.hypot(*places[0]) < 0.3 < 1 < np.hypot(*places.T).max() < 1.6


def test_moscow_eea_is_channel_after_channel_and_plausible():
    files = sorted((DATA / "moscow").glob("*/*.eea"))
    ours = read(files[0])
    np.testing.assert_array_equal(ours.data, np.loadtxt(files[0]).reshape(16, -1) * 1e-6)
    assert (ours.info.sfreq, ours.info.names[4]) == (128, "T7")
    assert len(files) == 60
    assert not any(read(file, duration=2).warnings for file in files)


def test_duplicate_labels_in_a_real_file_are_told_apart():
    ours = read(FORMATS / "edf/duplicate_channel_labels.edf")
    assert ours.info.names == ("F1#1", "F2", "F1#2")
    assert "F1#1, F1#2" in ours.warnings


@pytest.mark.parametrize(
    ("name", "files", "cut"),
    [
        ("brainvision/test.vhdr", ["test.vhdr", "test.vmrk", "test.eeg"], "test.eeg"),
        ("eeglab/eeglab_data.set", ["eeglab_data.set", "eeglab_data.fdt"], "eeglab_data.fdt"),
        ("bti/4Dsim/c,rfDC", ["c,rfDC", "config", "hs_file"], "c,rfDC"),
    ],
)
def test_companion_files_are_listed_and_needed(name, files, cut, tmp_path, capsys):
    found = source_files(FORMATS / name)
    assert sorted(file.name for file in found) == sorted(files)
    for file in found:
        shutil.copyfile(file, tmp_path / file.name)
    (tmp_path / cut).write_bytes((tmp_path / cut).read_bytes()[:100_001])
    with pytest.raises(InputError, match=re.escape(files[0])):
        read(tmp_path / files[0])
    (tmp_path / cut).unlink()
    with pytest.raises(InputError, match=re.escape(files[0])):
        read(tmp_path / files[0])
    assert not capsys.readouterr().out
