"""What the terminal says of a run, redirected and on a screen."""

import contextlib
import re

import pytest
from msgspec.structs import replace
from rich.console import Console
from scipy.signal import welch

from neuroverdict.cli.view import RunPanel, viewer
from neuroverdict.inference.messages import ChoiceResult, Trial
from neuroverdict.inference.publisher import Publisher
from neuroverdict.inference.rhythms import alpha_peak
from tests.monitor.made import choices, evidence, messages_of, pink, raw_of, verdict
from tests.support import json_lines, started


@pytest.fixture(scope="module")
def status():
    last = messages_of(raw_of(pink(["Cz", "Pz"], 2), ["Cz", "Pz"], 128), features=())[-1]
    return replace(last, methods=["riemann"], warnings=[])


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
    unlike = [
        verdict(reason=f"It is {n} times too loud.", reason_kind="amplitude", **own)
        for n in (30, 31)
    ]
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


def test_noise_alone_seldom_has_an_alpha_peak():
    freqs, power = welch(pink(range(200), 10), 128, "hamming", 128)
    peaks = [alpha_peak(freqs[1:41], row[None, 1:41], ["Oz"]) for row in power]
    assert sum(peak is not None for peak in peaks) <= 4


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
