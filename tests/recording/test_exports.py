"""What a recording and an export keep of a file: marks, geometry and the date."""

import csv
import json
import tracemalloc
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.acquisition.live.serve_lsl import LslServer
from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.api.read_raw import read_raw
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Chunk, Gap, Marker
from neuroverdict.recording.export_bids import bids_path, export_bids, main_file
from neuroverdict.recording.export_fif import export_fif
from neuroverdict.recording.recorder import Recorder
from neuroverdict.recording.to_mne import mne_info
from tests.acquisition.reading import read
from tests.live_support import Scripted, Seen, eeg_info, serving, unique_name
from tests.signals import make_raw, noise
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


def to_bids(source, root, run=None, subject="01", overwrite=False):
    with closing(open_source(source)) as opened:
        target, warned = bids_path(opened.info, root, subject, "rest", None, run), []
        export_bids(opened, target, overwrite=overwrite, warn=warned.append)
    return target, warned


def scripted(*markers, **fields):
    data = np.random.default_rng(0).normal(0, 1e-5, (3, 500))
    script = [*markers, Chunk(data[:, :300]), Gap("lost", 7), Chunk(data[:, 300:])]
    return Scripted(eeg_info("Fz", "Cz", "Oz", n_samples=500, **fields), script)


def table(target, suffix):
    path = target.copy().update(suffix=suffix, extension=".tsv").fpath
    return list(csv.DictReader(path.read_text("utf-8").splitlines(), delimiter="\t"))


def contents(root):
    return {path: path.is_file() and path.read_bytes() for path in root.rglob("*")}


@pytest.mark.parametrize(
    ("stated", "sidecar", "cutoffs"),
    [
        ({}, ["n/a", "n/a", "n/a"], ["n/a", "n/a", "n/a"]),
        ({"device": "activetwo", "simulated": True}, ["n/a", "n/a", "n/a"], ["n/a"] * 3),
        (
            {"device": "activetwo", "reference": "CMS", "line_freq": 60, "highpass": 0.5},
            ["BioSemi", 60, "CMS"],
            ["0.5", "n/a", "n/a"],
        ),
        ({"lowpass": 40, "notch": 50}, ["n/a", "n/a", "n/a"], ["n/a", "40", "50"]),
    ],
)
def test_sidecars_state_what_the_source_states_and_no_more(tmp_path, stated, sidecar, cutoffs):
    target, _ = to_bids(scripted(**stated), tmp_path)
    fields = json.loads(target.fpath.with_suffix(".json").read_text())
    assert [
        fields[key] for key in ("Manufacturer", "PowerLineFrequency", "EEGReference")
    ] == sidecar
    assert fields["RecordingType"] == "discontinuous"
    row = table(target, "channels")[0]
    assert [row["low_cutoff"], row["high_cutoff"], row["notch"]] == cutoffs


def test_labels_stay_text_for_every_reader(tmp_path):
    kept = ['note/she said "ja, gö"', "-1", "a#b\\c", "می\u200cرود"]
    changed = {"a\tb": "a\\tb", "a\nb": "a\\nb", "=A1+1": "'=A1+1", "n/a": "(n/a)", '"a': '("a)'}
    markers = [Marker(10 + at, label) for at, label in enumerate([*kept, *changed])]
    target, (warning,) = to_bids(scripted(*markers), tmp_path)
    written = [*kept, *changed.values()]
    assert all(cell in warning for cell in changed.values())
    assert [row["trial_type"] for row in table(target, "events")][:-2] == written
    back = mne_bids.read_raw_bids(target, verbose="error")
    assert list(back.annotations.description[:-2]) == written
    with closing(open_source(target.fpath)) as again:
        labels = [label for _, label in Seen().take(again.events()).markers]
    assert labels[: len(written)] == [cell.removeprefix("'") for cell in written]


def test_an_electrode_that_the_operator_left_marked_is_bad(tmp_path):
    marks = ["bad/Fz", "bad/Cz", "good/Fz", "bad/Nowhere"]
    markers = [Marker(10 + at, f"electrode/{mark}") for at, mark in enumerate(marks)]
    target, _ = to_bids(scripted(*markers), tmp_path)
    assert [row["status"] for row in table(target, "channels")] == ["good", "bad", "good"]
    assert read_raw(scripted(*markers)).info["bads"] == ["Cz"]


@pytest.mark.windows
def test_a_dataset_gains_a_whole_recording_or_nothing(tmp_path, monkeypatch):
    root = tmp_path / "set"
    root.mkdir()
    own = {"README.md": "Ours", "participants.json": "{}", "dataset_description.json": "{}"}
    for name, text in (own | {"participants.tsv": "participant_id\tGroup\r\nsub-9\tA\r\n"}).items():
        (root / name).write_bytes(text.encode())
    to_bids(scripted(Marker(1, "a")), root, run=1)
    before, rename = contents(root), Path.replace

    def failing(path, to):
        if "dataset" in path.parts and path.suffix == ".vhdr":
            raise PermissionError(13, "It is held open")
        return rename(path, to)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", failing)
        for where, subject in ((root, "01"), (root, "02"), (tmp_path / "new", "01")):
            with pytest.raises(InputError, match="held open"):
                to_bids(scripted(), where, run=1, subject=subject, overwrite=True)
    assert (contents(root), list(tmp_path.iterdir())) == (before, [root])
    to_bids(scripted(), root, run=2)
    to_bids(marked(["eeg"] * 3).pick("eeg").set_annotations(None), root, run=1, overwrite=True)
    assert [path.name for path in root.rglob("*events.tsv")] == [
        "sub-01_task-rest_run-2_events.tsv"
    ]
    assert (root / "sub-01" / "sub-01_scans.tsv").read_text().count(".vhdr") == 2
    listed = "participant_id\tGroup\nsub-9\tA\nsub-01\tn/a\n"
    assert {p.name: p.read_text() for p in root.glob("*") if p.is_file()} == own | {
        "participants.tsv": listed
    }


@pytest.mark.parametrize("coil", [9101, 6001], ids=["unknown", "KIT"])
def test_meg_keeps_its_head_position_and_coils_that_mne_bids_cannot_write(tmp_path, coil):
    raw = marked(["mag"] * 3)
    raw.info["chs"][0]["coil_type"] = coil
    raw.info["dev_head_t"] = mne.transforms.Transform(
        "meg", "head", mne.transforms.translation(0, 0.015625, 0.0625)
    )
    target, _ = to_bids(raw, tmp_path)
    assert [row["type"] for row in table(target, "channels")][:2] == ["MEGGRADAXIAL", "MEGMAG"]
    back = mne_bids.read_raw_bids(target, verbose="error")
    assert [channel["coil_type"] for channel in back.info["chs"][:2]] == [coil, 4001]
    assert back.info["dev_head_t"] == raw.info["dev_head_t"]


def test_read_raw_gives_back_a_raw_that_was_recorded(tmp_path):
    raw = marked(["eeg"] * 3).filter(1, 40, verbose="error")
    raw.info["line_freq"] = 50
    record(raw, tmp_path / "a.xdf")
    back = read_raw(tmp_path / "a.xdf")
    np.testing.assert_array_equal(back.get_data(), raw.get_data())
    assert notes(back) == NOTES
    for key in ("ch_names", "sfreq", "bads", "meas_date", "highpass", "lowpass", "line_freq"):
        assert back.info[key] == raw.info[key]
    np.testing.assert_array_equal(back.info["chs"][1]["loc"], raw.info["chs"][1]["loc"])


def test_mne_cuts_no_epoch_across_a_gap_of_read_raw():
    source = scripted(Marker(100, "a"), Marker(290, "a"), warnings=("A doubt.",))
    with pytest.warns(RuntimeWarning, match="A doubt") as caught:
        raw = read_raw(source)
    assert caught[0].filename == __file__
    epochs = mne.Epochs(raw, event_id=["a"], preload=True, verbose="error")
    assert epochs.events[:, 0].tolist() == [100]
    assert list(read_raw(raw).annotations.description) == list(raw.annotations.description)


def test_read_raw_raises_what_is_doubtful_as_a_warning():
    with pytest.warns(RuntimeWarning, match="The rate is a guess"):
        read_raw(scripted(warnings=("The rate is a guess.",)))


LABELS = ["цель", "tło", "目标 🎯", "a&amp;b", "é"]


@pytest.mark.parametrize("kinds", [["eeg"] * 3, ["mag"] * 3])
def test_labels_in_any_script_come_back_from_fif_and_from_bids(tmp_path, kinds):
    raw = mne.io.RawArray(noise(500, 3), mne.create_info(3, 100, kinds), verbose="error")
    raw.set_annotations(mne.Annotations(np.arange(5) / 2, 0, LABELS))
    raw.save(theirs := tmp_path / "mne_raw.fif", verbose="error")
    with closing(open_source(raw)) as source:
        export_fif(source, ours := tmp_path / "a_raw.fif", overwrite=False, warn=print)
    assert list(mne.io.read_raw(ours, verbose="error").annotations.description) == LABELS
    with closing(open_source(raw)) as source:
        target = bids_path(source.info, tmp_path / "bids", "01", "a", None, None)
        export_bids(source, target, overwrite=False, warn=print)
    for path in (ours, target.fpath):
        assert [label for _, label in read(path).markers] == LABELS
    assert [label for _, label in read(theirs).markers][:3] == LABELS[:3]


def test_channel_names_stay_text_and_keep_their_marks(tmp_path):
    info, warned = eeg_info("Fz", "=1+1", "left\tear", "a,b"), []
    script = [Marker(5, "electrode/bad/=1+1"), Chunk(noise(100))]
    target = bids_path(info, tmp_path, "01", "a", None, None)
    source = open_source(Scripted(replace(info, n_samples=100), script))
    export_bids(source, target, overwrite=False, warn=warned.append)
    rows = (tmp_path / "sub-01/eeg/sub-01_task-a_channels.tsv").read_text("utf-8").splitlines()
    names = ["Fz", "'=1+1", "left\\tear", "a,b"]
    assert [row.split("\t")[0] for row in rows[1:]] == names
    back = mne_bids.read_raw_bids(target, verbose="error")
    assert (back.ch_names, back.info["bads"]) == (names, ["'=1+1"])
    assert any("written as '=1+1" in text for text in warned)


def test_eeg_goes_into_bids_in_pieces(tmp_path):
    chunk, count = Chunk(noise(10_000, 64)), 20
    info = eeg_info(*map(str, range(64)), sfreq=2048.0, n_samples=10_000 * count)
    target = bids_path(info, tmp_path, "01", "a", None, None)
    tracemalloc.start()
    export_bids(Scripted(info, [chunk] * count), target, overwrite=False, warn=print)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < count * chunk.data.nbytes / 3
    last = mne_bids.read_raw_bids(target, verbose="error").get_data(start=10_000 * (count - 1))
    np.testing.assert_allclose(last, chunk.data, rtol=1e-6)


def test_a_fif_that_mne_splits_keeps_all_its_parts(tmp_path, monkeypatch):
    save = mne.io.BaseRaw.save
    monkeypatch.setattr(
        mne.io.BaseRaw, "save", lambda *given, **more: save(*given, **more | {"split_size": "2MB"})
    )
    raw = mne.io.RawArray(noise(90_000), mne.create_info(4, 1000, "mag"), verbose="error")
    with closing(open_source(raw)) as source:
        export_fif(source, tmp_path / "a_raw.fif", overwrite=False, warn=print)
    with closing(open_source(raw)) as source:
        target = bids_path(source.info, tmp_path / "bids", "01", "a", None, None)
        export_bids(source, target, overwrite=False, warn=print)
    assert (tmp_path / "a_raw-1.fif").exists()
    assert "split-01" in main_file(target).name
    for path in (tmp_path / "a_raw.fif", main_file(target)):
        np.testing.assert_array_equal(read(path).data, raw.get_data())
    with closing(open_source(raw)) as source, pytest.raises(InputError, match="exists"):
        export_bids(source, target, overwrite=False, warn=print)
    with closing(open_source(raw)) as source:
        export_bids(source, target.copy().update(task="b"), overwrite=False, warn=print)
    scans = (tmp_path / "bids/sub-01/sub-01_scans.tsv").read_text("utf-8")
    assert all(path.name in scans for path in tmp_path.glob("bids/sub-01/meg/*.fif"))


def test_channel_names_in_any_script_come_back_from_fif(tmp_path):
    names = ["Fz", "лоб", "é", "R&D"]
    raw = make_raw(noise(500), 100, names, [(200, "цель")])
    raw.info["bads"], options = ["лоб"], {"types": dict.fromkeys(names, "eeg")}
    with closing(open_source(raw)) as source:
        export_fif(source, tmp_path / "a_raw.fif", overwrite=False, warn=(warned := []).append)
    assert "cannot hold the channel names лоб, é" in warned[0]
    with closing(open_source(tmp_path / "a_raw.fif")) as source:
        assert [(c.name, c.bad) for c in source.info.channels] == [(n, n == "лоб") for n in names]
    raw.info["bads"] = []
    nv.run(raw, epochs="цель", evoked=tmp_path / "a-ave.fif", options=options)
    (evoked,) = mne.read_evokeds(tmp_path / "a-ave.fif", verbose="error")
    assert (evoked.comment, evoked.ch_names[1]) == ("цель", "&#1083;&#1086;&#1073;")
