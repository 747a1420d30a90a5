"""A headset on real LSL, and ways to look into a study's folder."""

import json
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pytest

from neuroverdict.acquisition.live.liblsl import load_pylsl
from neuroverdict.recording.bids_folder import read_rows
from neuroverdict.study.protocol import Study
from neuroverdict.study.runner import Runner
from tests.live_support import unique_name
from tests.support import UNDER_WINE

SFREQ = 128
ELECTRODES = ["Fz", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz"]
FIELDS = """[participant]
age = "number"
group = ["control", "patient"]
remark = "text"
"""
SIMULATED = f"""name = "Simulated"
source = "sim:qsi"
[options]
speed = "max"
channels = ["Fz", "Cz", "Pz", "P3", "T7"]
params = {{ method = "riemann", effect = 2 }}
{FIELDS}
[[block]]
task = "rest"
seconds = 12
"""


class Headset:
    """Sends correlated noise in real time while it is on. It can be switched on again."""

    def __init__(self, name=None, serial=None):
        self.name = name or unique_name()
        self._serial = serial or self.name

    def __enter__(self):
        self._off = threading.Event()
        self._thread = threading.Thread(target=self._send)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._off.set()
        self._thread.join()

    def _send(self):
        pylsl, rng = load_pylsl(local=True), np.random.default_rng(0)
        info = pylsl.StreamInfo(self.name, "EEG", len(ELECTRODES), SFREQ, "float32", self._serial)
        info.set_channel_labels(ELECTRODES)
        info.set_channel_units("microvolts")
        outlet, start, sent = pylsl.StreamOutlet(info), pylsl.local_clock(), 0
        while not self._off.wait(0.05):
            numbers = np.arange(sent, int((pylsl.local_clock() - start) * SFREQ))
            shape = len(numbers), len(ELECTRODES)
            rows = 4 * rng.standard_normal(shape) + 7 * rng.standard_normal((shape[0], 1))
            outlet.push_chunk(rows.tolist(), (start + numbers / SFREQ).tolist())
            sent += len(numbers)


def bids_errors(folder):
    """The errors that the official validator finds."""
    validator = [sys.executable, "-c", "import bids_validator_deno as v; v.cli()"]
    done = subprocess.run([*validator, str(folder), "--json"], capture_output=True, timeout=300)
    if UNDER_WINE and not done.stdout:
        pytest.skip("the BIDS validator runs on Deno, which crashes under Wine")
    report = json.loads(done.stdout)
    assert report["summary"]["subjects"], "the validator saw no participant"
    return [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"]


def table(folder, pattern):
    (path,) = folder.rglob(pattern)
    return read_rows(path)


def runs(folder, subject):
    """A participant's runs, as the record on disk has them."""
    visits = json.loads((folder / "sourcedata/record.json").read_bytes())["visits"]
    return [run for visit in visits if visit["subject"] == subject for run in visit["runs"]]


def in_dataset(folder):
    """The names of the recordings that a reader of the BIDS data finds."""
    return sorted(path.stem.removesuffix("_eeg") for path in folder.glob("sub-*/**/*.vhdr"))


def runner_of(folder, text=SIMULATED):
    (folder / "study.toml").write_text(text, "utf-8")
    return closing(Runner(Study(folder), print))


def outcomes(folder, subject):
    return [(run["block"], run["number"], run["state"]) for run in runs(folder, subject)]
