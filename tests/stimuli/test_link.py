"""`stimulate` and `run` as two processes, over real LSL."""

import csv
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
import pyxdf

import neuroverdict as nv
from neuroverdict.acquisition.live.liblsl import load_pylsl
from neuroverdict.api.inspection import inspect
from neuroverdict.base.stream import is_stimulus
from neuroverdict.stimuli.link import Link
from neuroverdict.stimuli.schedule import PAUSED, RESUMED
from tests.support import cli, started, wait_until

QUICK = "rounds = 4\ninterval = 0.1\nduration = 0.02\njitter = 0\nmargin = 0.3"


@pytest.fixture(scope="module")
def eeg():
    name = uuid.uuid4().hex
    with started("replay", "sim:qsi", "--param", "seconds=600", "--to", "lsl", "--name", name):
        yield f"lsl:{name}"


@pytest.fixture
def name(tmp_path):
    (tmp_path / "quick.toml").write_text(QUICK)
    return uuid.uuid4().hex


def presenting(name):
    return "stimulate", "digits", "--config", "quick.toml", "--name", name, "--out", "events.tsv"


def recording(eeg, name, out="run.xdf"):
    return "run", eeg, "--markers", f"lsl:{name}", "--record", out, "--publish", "off", "--json"


def presented(folder):
    if not (folder / "events.tsv").exists():
        return []
    with (folder / "events.tsv").open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def recorded(path):
    streams, _ = pyxdf.load_xdf(path)
    (markers,) = (s for s in streams if s["info"]["type"] == ["Markers"])
    return [label for (label,) in markers["time_series"]], markers["time_stamps"]


@pytest.mark.slow
@pytest.mark.windows
def test_a_refused_run_and_an_inspection_start_nothing_and_a_dead_run_pauses(tmp_path, eeg, name):
    options = nv.SourceOptions(markers=f"lsl:{name}", timeout=120)
    # Not a pipe: Wine's desktop process inherits standard error from the first program that opens
    # a window, and holds it open after that program has ended.
    log = tmp_path / "presenter.log"
    with (
        log.open("wb") as errors,
        started(*presenting(name), "--end-run", cwd=tmp_path, stderr=errors) as presenter,
    ):
        with pytest.raises(nv.InputError, match="Nowhere"):
            nv.run(eeg, epochs="1", settings={"channels": "Nowhere"}, options=options)
        inspect(eeg, options=options)
        assert not presented(tmp_path)
        with started(*recording(eeg, name, "dies.xdf"), cwd=tmp_path):
            wait_until(lambda: presented(tmp_path))
        wait_until(lambda: b"Paused, because the run" in log.read_bytes())
        before = len(presented(tmp_path))
        nv.run(eeg, record=tmp_path / "run.xdf", options=options)
        assert presenter.communicate(timeout=60)[0].startswith("Finished")
    labels = [row["trial_type"] for row in presented(tmp_path)]
    assert labels[before - 1 : before + 1] == [PAUSED, RESUMED]
    assert sum(map(is_stimulus, labels)) == 36
    assert recorded(tmp_path / "run.xdf")[0] == labels[before:]


@pytest.mark.slow
def test_a_run_that_starts_first_records_every_marker_and_ends_with_them(tmp_path, eeg, name):
    options = nv.SourceOptions(markers=f"lsl:{name}", timeout=120)
    with ThreadPoolExecutor() as pool:
        run = pool.submit(nv.run, eeg, record=tmp_path / "run.xdf", options=options)
        cli(*presenting(name), "--end-run", cwd=tmp_path)
        run.result()
    (labels, stamps), table = recorded(tmp_path / "run.xdf"), presented(tmp_path)
    assert (sum(map(is_stimulus, labels)), labels) == (36, [row["trial_type"] for row in table])
    assert np.diff(stamps) == pytest.approx(np.diff([float(r["onset"]) for r in table]), abs=0.02)


@pytest.mark.slow
def test_the_stimuli_end_when_the_run_has_enough_epochs(tmp_path, eeg, name):
    (tmp_path / "quick.toml").write_text(QUICK.replace("rounds = 4", "rounds = 100"))
    options = nv.SourceOptions(markers=f"lsl:{name}", timeout=120)
    with ThreadPoolExecutor() as pool:
        run = pool.submit(nv.run, eeg, epochs="1,2", stop_at_count=2, options=options)
        done = cli(*presenting(name), cwd=tmp_path)
        run.result()
    assert done.stdout.startswith("Stopped, as the run has enough epochs")
    assert "Paused" not in done.stderr
    assert 10 < len(presented(tmp_path)) < 200


@pytest.mark.slow
def test_a_run_without_samples_is_not_recording_and_a_planned_end_is_no_death(name):
    pylsl = load_pylsl(False)
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-eeg", "EEG", 2, 100, "float32", name))
    options = nv.SourceOptions(markers=f"lsl:{name}", duration=1, unit="uV")
    with closing(Link(name, False)) as link, ThreadPoolExecutor() as pool:
        run = pool.submit(nv.run, f"lsl:{name}-eeg", options=options)
        wait_until(lambda: link.state() == "stalled")
        outlet.push_chunk(np.ones((50, 2)))
        wait_until(lambda: link.state() == "streaming")
        outlet.push_chunk(np.ones((60, 2)))
        run.result()
        assert wait_until(lambda: link.state() == "ended")
