"""Runs what is in examples/, as a user would."""

import json
import os
import subprocess
import sys
from contextlib import closing, contextmanager

import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.base import plugins
from neuroverdict.models.methods import method_class
from tests.cohorts import cohort, messages, model_file, rows
from tests.live_support import unique_name
from tests.signals import make_raw, noise
from tests.support import ROOT, cli, free_port
from tests.test_installed import PIP

EXAMPLES = ROOT / "examples"


@contextmanager
def script(name, *arguments):
    command = [sys.executable, EXAMPLES / name, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.slow
def test_the_analysis_finds_its_simulated_patient(tmp_path):
    command = [sys.executable, EXAMPLES / "analysis.py"]
    printed = subprocess.check_output(command, cwd=tmp_path, encoding="utf-8", errors="replace")
    assert "<Evaluation | riemann, 20 simulated subjects" in printed
    assert printed.endswith("Verdict: patient\n")


@pytest.mark.slow
def test_the_marker_sender_reaches_a_run_over_lsl():
    name = unique_name()
    arguments = ("--name", name, "--no-window", "--trials", "10", "--interval", "0.1")
    options = {"markers": f"lsl:{name}", "local": True, "duration": 4.5}
    with script("send_markers.py", *arguments):
        statuses = messages("brainflow:synthetic", kind=nv.Status, options=options)
    assert statuses[-1].markers == {"standard": 8, "target": 2}


def test_the_plain_subscriber_follows_a_run_to_its_final_verdict():
    assert "import neuroverdict" not in (EXAMPLES / "subscribe.py").read_text("utf-8")
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    arguments = {"features": "bandpower", "options": {"duration": 6, "speed": 3}}
    with script("subscribe.py", endpoint) as process:
        seen = messages("sim:comet", "alpha-t4", nv.Message, publish=endpoint, **arguments)
        printed = process.communicate(timeout=60)[0]
    assert process.returncode == 0
    assert printed.endswith(f"final {seen[-1].label}\n")
    window = [message for message in seen if isinstance(message, nv.Features)][-1]
    assert f"alpha {1e12 * window.bandpower.power[0, 2]:.1f}" in printed


@pytest.mark.slow
def test_a_model_in_an_mne_lsl_loop_gives_the_verdict_of_a_run():
    from mne_lsl.lsl import StreamInfo, StreamOutlet, local_clock

    raw, name = nv.read_raw(rows(cohort("riemann"))[0]["path"]).pick("eeg"), unique_name()
    sfreq, count = raw.info["sfreq"], round(6.2 * raw.info["sfreq"])
    info = StreamInfo(name, "EEG", len(raw.ch_names), sfreq, "float64", name)
    info.set_channel_names(raw.ch_names)
    info.set_channel_types("eeg")
    info.set_channel_units("microvolts")
    outlet = StreamOutlet(info)
    with script("model_in_mne_lsl.py", name, model_file("riemann"), "6") as process:
        assert any(line.startswith("Connected to") for line in process.stdout)
        outlet.push_chunk(np.ascontiguousarray(raw.get_data(stop=count).T * 1e6), local_clock())
        printed = process.communicate(timeout=60)[0]
    assert process.returncode == 0
    expected = nv.run(raw, model_file("riemann"), options={"duration": 6.2})
    assert printed.endswith(f"Final: {expected.describe()}\n")


@pytest.mark.slow
def test_feedback_follows_the_ratio_against_its_baseline_twenty_times_a_second():
    times, name = np.arange(24 * 200) / 200, unique_name()
    theta = np.where(times < 16, 1e-5, 2e-5) * np.sin(2 * np.pi * 6 * times)
    data = theta + 1e-5 * np.sin(2 * np.pi * 17 * times) + noise(len(times), 1) / 20
    settings = {"channels": "Cz", "bands": "theta:4-8,beta:13-21", "overlap": 0.95}
    asked = {"feature_stream": name, "options": {"local": True, "speed": 2}}
    with script("feedback.py", name, "2") as process:
        nv.run(make_raw(data, 200, ["Cz"]), settings=settings, **asked)
        lines = process.communicate(timeout=60)[0].splitlines()
    ratios = [float(line.split()[0]) for line in lines]
    assert ratios[0] == pytest.approx(1, rel=0.1)
    # The last seven seconds hold only the doubled rhythm.
    assert ratios[-140:] == pytest.approx([4] * 140, rel=0.1)
    assert ratios[-165] == pytest.approx(1, rel=0.1)


@pytest.mark.slow
def test_an_installed_package_adds_a_source_and_a_method(tmp_path):
    site = tmp_path / "site"
    subprocess.run([*PIP, "--target", site, EXAMPLES / "plugin"], check=True, capture_output=True)
    paths = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": paths}}
    settings = ("--set", "window=2", "--set", "channels=Fz,Cz,O1", "--jobs", 1)
    cli(
        "train", cohort("riemann"), "--method", "log-variance", *settings, "--out", "a.nvm", **there
    )
    run = ("--model", "a.nvm", "--param", "seed=1", "--speed", "max", "--publish", "off", "--json")
    final = json.loads(cli("run", "hum:20", *run, **there).stdout.splitlines()[-1])
    assert (final["method"], final["evidence"]["accepted"]) == ("log-variance", 19)
    with pytest.raises(nv.InputError, match="install the package"):
        nv.load_model(tmp_path / "a.nvm")


@pytest.fixture
def offer(tmp_path, monkeypatch):
    """Make it seem that a package with the given method entry points is installed."""
    monkeypatch.syspath_prepend(tmp_path)

    def install(package, *lines):
        folder = tmp_path / f"{package}-1.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
        (folder / "entry_points.txt").write_text("\n".join([f"[{plugins.METHODS}]", *lines]))

    return install


def test_a_faulty_package_breaks_only_what_it_offers(offer):
    riemann = "neuroverdict.models.methods.riemann:Riemann"
    offer("one", "riemann = absent:A", "gone = absent:A", "odd = json:loads", "twice = json:loads")
    offer("two", "twice = json:dumps", f"alias = {riemann}", "half = neuroverdict.plugins:Method")
    assert method_class("riemann").name == "riemann"
    causes = {
        "gone": "package one offers 'gone', but it cannot be imported",
        "odd": "no subclass",
        "twice": "one and two each offer",
        "alias": "must be the same",
        "half": "does not define accumulator",
        "other": "Choose from riemann.*gone",
    }
    for name, cause in causes.items():
        with pytest.raises(nv.InputError, match=cause):
            method_class(name)


def test_a_source_that_was_written_for_the_first_release_still_runs():
    from neuroverdict.acquisition.channels import describe_channels
    from neuroverdict.base.stream import Chunk, StreamInfo

    class Noise:
        channels, factors, _ = describe_channels(["C3", "C4"], options=nv.SourceOptions())
        info = StreamInfo("noise", 250.0, channels, simulated=True)

        def events(self):
            rng = np.random.default_rng(0)
            for _ in range(30):
                yield Chunk(rng.normal(0, 10, (2, 25)) * self.factors[:, None])

        def close(self):
            pass

    with closing(Noise()) as source:
        last = messages(source, kind=nv.Features, features=["welch"])[-1]
    assert last.welch.power.mean() == pytest.approx(1e-10 / 125, rel=0.2)
