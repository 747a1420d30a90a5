"""What a recording and an export keep of a file: marks, geometry and the date."""

from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone

import mne
import mne_bids
import numpy as np
import pytest

from neuroverdict.acquisition.live.serve_lsl import LslServer
from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.xdf.export import export_fif, mne_info
from neuroverdict.acquisition.xdf.export_bids import bids_path, export_bids
from neuroverdict.acquisition.xdf.recorder import Recorder
from neuroverdict.base.errors import InputError
from tests.live_support import Seen, eeg_info, serving, unique_name
from tests.support import cli

DATE = datetime(2021, 3, 4, 5, 6, 7, tzinfo=UTC)


def marked(kinds):
    """A bad channel, a bad span, a trigger and measured positions."""
    rng = np.random.default_rng(0)
    info = mne.create_info(["Fz", "Cz", "Oz", "STI 014"], 204.8, [*kinds, "stim"])
    for channel, kind in zip(info["chs"], kinds, strict=False):
        channel["loc"][:] = np.r_[rng.normal(0, 0.05, 3), np.eye(3).ravel()].astype("f4")
        if kind == "mag":
            channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_MAGNES_MAG
    data = rng.normal(size=(4, 2048)) * [[{"eeg": 1e-5}.get(k, 1e-12)] for k in (*kinds, "")]
    data[3] = 2 * (np.arange(2048) == 1536)
    raw = mne.io.RawArray(data, info, verbose="error").set_meas_date(DATE)
    raw.info["bads"] = ["Oz"]
    return raw.set_annotations(mne.Annotations([1.25, 2.5], [0, 5], ["a tone", "BAD_move"]))


def notes(raw):
    found = raw.annotations
    samples = np.rint(np.array([found.onset, found.duration]) * 204.8).tolist()
    return sorted(zip(*samples, found.description, strict=True))


NOTES = [(256, 0, "a tone"), (512, 1024, "BAD_move"), (1536, 0, "2")]


def record(source, path, **options):
    with (
        closing(open_source(source, SourceOptions(**options))) as opened,
        Recorder(path, opened.info, overwrite=False) as recorder,
    ):
        for event in opened.events():
            recorder.write(event)


@pytest.mark.parametrize("way", ["directly", "recorded", "replayed on LSL and recorded"])
def test_marks_and_geometry_reach_the_export(tmp_path, way):
    raw = source = marked(["eeg", "mag", "eeg"])
    if way == "recorded":
        record(raw, source := tmp_path / "a.xdf")
    elif way != "directly":
        with serving(LslServer(open_source(raw), name := unique_name(), local=True, fast=True)):
            record(f"lsl:{name}", source := tmp_path / "a.xdf")
    with closing(open_source(source)) as opened:
        export_fif(opened, tmp_path / "out_raw.fif", overwrite=False, warn=pytest.fail)
    back = mne.io.read_raw_fif(tmp_path / "out_raw.fif", verbose="error")
    assert (back.info["bads"], notes(back)) == (["Oz"], NOTES)
    for ours, theirs in zip(back.info["chs"][:3], raw.info["chs"], strict=False):
        np.testing.assert_array_equal(ours["loc"], theirs["loc"])
        assert ours["coil_type"] == theirs["coil_type"]
    # A replay stands in for a device, so what is recorded from it is dated now.
    expected = datetime.now(UTC) if "LSL" in way else DATE
    assert abs(back.info["meas_date"] - expected) <= timedelta(minutes=2 * ("LSL" in way))


@pytest.mark.parametrize(
    ("date", "expected"),
    [
        (DATE.astimezone(timezone(timedelta(hours=9))), DATE),
        (DATE.replace(tzinfo=None), DATE),
        (DATE.replace(year=2084), None),
    ],
)
def test_any_date_becomes_one_that_mne_can_store(date, expected):
    assert mne_info(eeg_info("Cz", start_time=date))["meas_date"] == expected


@pytest.mark.parametrize("kind", ["eeg", "mag"])
def test_mne_bids_and_we_read_a_bids_export(tmp_path, kind):
    raw, warnings = marked([kind] * 3), []
    with closing(open_source(raw)) as source:
        target = bids_path(source.info, tmp_path / "set", "sub-01", "rest", "pre", None)
        export_bids(source, target, overwrite=False, warn=warnings.append)
        with pytest.raises(InputError, match="--overwrite"):
            export_bids(source, target, overwrite=False, warn=warnings.append)
    back = mne_bids.read_raw_bids(target, verbose="error")
    np.testing.assert_allclose(back.get_data([0, 1, 2]), raw.get_data([0, 1, 2]), rtol=1e-6)
    assert (back.info["bads"], back.info["meas_date"], notes(back)) == (["Oz"], DATE, NOTES)
    assert ["positions" in text for text in warnings] == [True] * (kind == "eeg")
    with closing(open_source(target.fpath)) as again:
        assert Seen().take(again.events()).markers == [(at, label) for at, _, label in NOTES]
    assert again.info.start_time == DATE
    assert not list(target.root.glob(".*"))


def test_a_second_run_leaves_what_was_entered_about_the_participant(tmp_path):
    raw, root = marked(["eeg"] * 3), tmp_path / "set"
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    root.mkdir()
    (root / "participants.tsv").write_text(entered := "participant_id\tage\tlabel\nsub-1\t33\tA\n")
    entities = "--subject", 1, "--task", "x", "--run", 2
    assert (
        "run-2_eeg.vhdr" in cli("export", tmp_path / "a_raw.fif", "--out", root, *entities).stdout
    )
    assert (root / "participants.tsv").read_text() == entered


@pytest.mark.parametrize("subject", ["../x", "a_b", "sub-"])
def test_a_name_that_bids_forbids_is_refused(tmp_path, subject):
    with pytest.raises(InputError, match="letters and digits in --subject"):
        bids_path(eeg_info("Cz"), tmp_path, subject, "rest", None, None)
