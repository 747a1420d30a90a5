"""What the terminal says of a run, redirected and on a screen."""

import contextlib
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from msgspec.structs import replace
from rich.console import Console
from scipy.signal import welch

from neuroverdict.base.loopback import LOOPBACK
from neuroverdict.cli.terminal_run import run_in_terminal
from neuroverdict.cli.view import RunPanel, viewer
from neuroverdict.inference.messages import ChoiceResult, Trial
from neuroverdict.inference.presentation.rhythms import alpha_peak
from neuroverdict.inference.publisher import Publisher
from tests.monitor.made import choices, evidence, messages_of, raw_of, verdict
from tests.support import json_lines, started


@pytest.fixture(scope="module")
def status():
    last = messages_of(raw_of(pink(["Cz", "Pz"], 2), ["Cz", "Pz"], 128), features=())[-1]
    return replace(last, methods=["riemann"], warnings=[])


def pink(names, seconds, seed=0):
    """Noise at 128 Hz whose power falls as 1/f, so that its highest bin is the lowest."""
    white = np.fft.rfft(np.random.default_rng(seed).standard_normal((len(names), seconds * 128)))
    return 1e-5 * np.fft.irfft(white / np.sqrt(np.maximum(np.linspace(0, 64, white.shape[1]), 1)))


def printed(capsys, *messages, as_json=False):
    with viewer(as_json, "a run") as view:
        for message in messages:
            view(message)
    return capsys.readouterr().out.splitlines()


def on_screen(*messages, width=80):
    drawn, console = RunPanel("a run"), Console(width=width, legacy_windows=False)
    for message in messages:
        drawn.show(message)
    with console.capture() as screen:
        console.print(drawn)
    return [line.strip("│ ") for line in screen.get().splitlines()]


def test_it_says_what_it_counts_and_which_channels_were_rebuilt(capsys):
    counts = replace(evidence(39, flat=2), interpolated={"O1": 12})
    one = replace(evidence(1), unit="epochs")
    first, second = printed(capsys, verdict(evidence=counts), verdict(evidence=one))
    assert first.endswith("0.750, 39 windows accepted, 2 rejected, O1 rebuilt in 12")
    assert "1 epoch accepted" in second


def test_a_detector_that_has_found_nothing_says_so_once_and_shows_its_progress(capsys):
    own = {"method": "detect", "label": "undetected", "probability": None, "threshold": 25.0}
    interim = verdict(e_value=5.0, **own)
    lines = printed(capsys, interim, replace(interim, final=True))
    assert "detect: not detected yet, e-value 5 (25 needed)" in lines[0]
    assert lines[1].startswith("Final verdict  detect: not detected, e-value")
    assert "undecided" not in "".join(lines)
    assert "towards detection  50% ▅" in on_screen(interim)


def test_a_detection_whose_e_value_has_fallen_again_does_not_seem_to_lack_evidence(capsys):
    own = {"method": "detect", "label": "present", "probability": None, "threshold": 20.0}
    (line,) = printed(capsys, verdict(e_value=19.0, decided=True, final=True, **own))
    assert "present, decided, e-value 19 (it reached 20 earlier, which is enough)" in line


def test_no_verdict_comes_with_its_reason_and_without_a_figure(capsys):
    own = {"label": None, "probability": None, "score": 4.2}
    unlike = [verdict(reason=f"It is {n} times too loud.", **own) for n in (30, 31)]
    first, second, last = printed(capsys, *unlike, replace(unlike[1], final=True))
    assert first.endswith("no verdict, 1 window accepted, 0 rejected. It is 30 times too loud.")
    assert "loud" not in second
    assert last.endswith("It is 31 times too loud.")
    assert "It is 30 times too loud." in on_screen(unlike[0])


def test_only_standing_warnings_are_repeated_beside_the_final_verdict(capsys, status):
    early = replace(status, state="streaming", warnings=["It passed.", "It stands."])
    last = replace(status, warnings=["It stands."])
    lines = printed(capsys, early, verdict(), last, verdict(final=True, warnings=["\x1b[2JOdd."]))
    assert lines[-3:-1] == ["Warning: It stands.", "Warning: \\x1b[2JOdd."]
    assert lines[-1].startswith("Final verdict")
    assert "It passed." not in "".join(lines)


def test_trials_are_printed_in_both_forms(capsys):
    own = {"stream_time": 2.0, "method": "decoder", "marker": "2"}
    scored = Trial(label="target", probabilities={"other": 0.2, "target": 0.8}, **own)
    rejected = Trial(label=None, probabilities={}, reason="amplitude Cz", **own)
    assert [line.split(" s  ")[1] for line in printed(capsys, scored, rejected)] == [
        "epoch 2: target, P(target) = 0.800, P(other) = 0.200",
        "epoch 2: rejected (amplitude Cz)",
    ]
    assert printed(capsys, scored, as_json=True)[0].startswith('{"type":"trial"')


def test_watch_prints_trials(status):
    trial = Trial(stream_time=1, method="decoder", marker=None, label="rest", probabilities={})
    with (
        contextlib.closing(Publisher("tcp://127.0.0.1:*")) as publisher,
        started("watch", publisher.endpoint, "--json") as watch,
    ):
        publisher.publish(replace(status, state="streaming", methods=[], seq=1))
        assert '"type":"status"' in watch.stdout.readline()
        publisher.publish(replace(trial, run=status.run, seq=1))
        publisher.publish(replace(status, methods=[], seq=2))
        assert [m["label"] for m in json_lines(watch.stdout.read(), "trial")] == ["rest"]


@pytest.mark.parametrize(("count", "rows"), [(9, 9), (36, 10)])
def test_the_panel_has_a_course_for_each_of_the_likeliest_candidates(count, rows):
    screen = on_screen(*choices(count, steps=100), width=60)
    courses = dict(re.findall(r"(?m)^(\d+) +\d+% ([▁-█]+)$", "\n".join(screen)))
    assert len(courses) == rows
    assert (courses["5"][-1], courses["1"][-1]) == ("█", "▁")
    assert len(courses["5"]) > 45


def test_a_run_without_a_model_shows_band_powers_the_alpha_peak_and_poor_electrodes(capsys):
    names = ["Fz", "Cz", "O1", "O2"]
    data = pink(names, 12)
    data[2:] += 8e-6 * np.sin(2 * np.pi * 9.6 * np.arange(data.shape[1]) / 128)
    data[0] = 0
    run_in_terminal(raw_of(data, names, 128), as_json=False, monitor=False)
    out = capsys.readouterr().out
    alpha, peak = re.findall(r"delta .* alpha (\d+)%.*; alpha peak at ([\d.]+) Hz", out)[-1]
    assert float(peak) == pytest.approx(9.6, abs=0.15)
    power = welch(data[1:, -10 * 128 :], 128, "hamming", 128)[1]
    shares = np.trapezoid(power[:, 8:14]) / np.trapezoid(power[:, 1:41])
    assert int(alpha) == pytest.approx(100 * shares.mean(), abs=2)
    assert "Check the electrodes: Fz (flat)" in out


def test_a_stream_without_electrodes_still_runs(capsys):
    run_in_terminal(raw_of(pink("x", 2), "x", 128, "misc"), as_json=False, monitor=False)
    assert "ENDED" in capsys.readouterr().out


def test_noise_alone_seldom_has_an_alpha_peak():
    freqs, power = welch(pink(range(200), 10), 128, "hamming", 128)
    peaks = [alpha_peak(freqs[1:41], row[None, 1:41], ["Oz"]) for row in power]
    assert sum(peak is not None for peak in peaks) <= 4


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_the_log_of_liblsl_stays_out_of_the_panel(tmp_path):
    config = tmp_path / "lsl.cfg"
    config.write_text(LOOPBACK + "[log]\nlevel = 0\n")
    script = (
        "import os, pylsl\n"
        "from neuroverdict.cli.terminal_run import native_log_set_aside\n"
        "from neuroverdict.cli.view import viewer\n"
        "def log(): pylsl.StreamOutlet(pylsl.StreamInfo(str(os.getpid()), source_id='x'))\n"
        "with native_log_set_aside(), viewer(False, 'a run'):\n"
        "    log()\n"
        "    os.write(2, b'(1.0s) data_receiver.cpp:344 ERR| Stream transmission broke off\\n')\n"
        "    os.write(2, b'[board_logger] [error] it broke\\n')\n"
    )

    def screen_of(text):
        ours, theirs = os.openpty()
        environment = os.environ | {"TERM": "xterm", "LSLAPICFG": str(config)}
        command = [sys.executable, "-c", text]
        with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment):
            os.close(theirs)
            screen = b""
            with os.fdopen(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
                while part := terminal.read(4096):
                    screen += part
        return screen.decode()

    assert "INFO|" in screen_of(script.replace("native_log_set_aside(), ", ""))
    screen = screen_of(script)
    assert "INFO|" not in screen
    assert "ERR|" not in screen
    assert screen.rindex("╯") < screen.index(
        "Logged during the run: [board_logger] [error] it broke"
    )


def test_both_forms_show_that_a_run_is_recording_until_it_ends(capsys, status):
    going = replace(status, state="streaming", recording="s1.xdf")
    assert printed(capsys, going, going).count("RECORDING to s1.xdf") == 1
    assert "RECORDING to s1.xdf" in on_screen(going)
    assert "RECORDING" not in "".join(on_screen(replace(going, state="ended")))
    assert "RECORDING" not in "".join(on_screen(replace(going, recording=None)))


def test_the_choices_that_have_ended_are_shown_when_they_change_and_at_the_end(capsys):
    ended = [("H", 0.99, True), ("E", 0.4, False), (None, None, False)]
    own = verdict(choices=[ChoiceResult(label=a, probability=b, decided=c) for a, b, c in ended])
    lines = printed(capsys, verdict(), own, own, replace(own, final=True))
    assert [line.endswith("Chosen so far: H E? ?") for line in lines] == [0, 1, 0, 0, 1, 0]
    assert "Chosen so far: H E? ?" in on_screen(own)


def test_a_live_run_leaves_the_signal_handlers_as_it_found_them():
    before = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
    run_in_terminal("brainflow:synthetic", as_json=True, monitor=False, options={"duration": 0.2})
    assert (signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)) == before
