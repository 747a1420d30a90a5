import csv
import random
import signal
import sys
import uuid
import wave
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice
from unittest.mock import Mock

import numpy as np
import pygame
import pytest

from neuroverdict.acquisition.live.liblsl import load_pylsl
from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.base.stream import is_remark
from neuroverdict.stimuli import sounds, waiting
from neuroverdict.stimuli.paradigms import Mismatch, Rest, Triangles, VisualOddball
from neuroverdict.stimuli.presenter import MarkerLog, Player, present
from neuroverdict.stimuli.schedule import LATE, PAUSED, RESUMED, Schedule, Stimulus
from neuroverdict.stimuli.screen import Screen
from neuroverdict.stimuli.settings import load_paradigm
from neuroverdict.stimuli.waiting import Waiting
from tests.support import cli, free_port, started, wait_until

QUICK = "margin = 0.3\ninterval = 0.03\nduration = 0.01\n"
sends_ctrl_c = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signal")


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def stimulus_rows(path):
    """A busy machine makes some stimuli late, and each of those adds a row."""
    return [row for row in rows(path) if not is_remark(row["trial_type"])]


def plan(paradigm, seed=0):
    return paradigm.schedule(random.Random(seed))


def press(key):
    pygame.event.post(pygame.event.Event(pygame.KEYDOWN, key=key))


@pytest.fixture(autouse=True)
def _quit_pygame():
    yield
    pygame.quit()


class Bench:
    """A real window under a clock that only sleeps and flips advance."""

    def __init__(self, table):
        self.table, self.now, self.flips, self.sent, self.script = table, 100.0, [], [], {}
        self.screen = Screen(pygame, False, 0, lambda _: None)
        self.screen.flip, self.state, self.told = self.flip, "streaming", []
        self.waiting = Waiting(self.screen, lambda: self.state, False, bool, self.told.append)

    def flip(self):
        self.now += 0.002
        self.flips.append(self.now)

    def sleep(self, seconds):
        self.now += max(seconds, 1e-4)
        for due in [due for due in self.script if 100 + due <= self.now]:
            self.script.pop(due)()

    def send(self, label, stamp):
        self.sent.append((label, stamp))
        return self.now < 104.5

    def play(self, schedule):
        with closing(MarkerLog(self, self.table, False, 100.0)) as log:
            player = Player(self.screen, {}, log, lambda: self.now, self.waiting, self.sleep)
            return player.play(schedule, 100.0, lambda _: None)


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path / "events.tsv")


SHORT_BLOCK = plan(Triangles(blocks=1, predicted=1, unpredicted=1))


def test_pictures_are_stamped_at_their_flip_and_last_their_duration(bench):
    outcome = bench.play(SHORT_BLOCK)
    shown, hidden = np.array(bench.flips[1::2]), np.array(bench.flips[2::2])
    assert bench.sent == list(zip((s.label for s in SHORT_BLOCK.stimuli), shown, strict=True))
    assert shown - 100 == pytest.approx([s.onset for s in SHORT_BLOCK.stimuli], abs=0.003)
    assert hidden - shown == pytest.approx(0.15, abs=0.003)
    assert [float(row["onset"]) for row in rows(bench.table)] == pytest.approx(shown - 100)
    assert (outcome.completed, outcome.late, outcome.unheard) == (True, 0, 5)


@pytest.mark.parametrize(("hertz", "depth"), [(60, 1), (60, 3), (144, 2)])
def test_a_marker_leads_its_picture_by_one_constant_time_if_frames_are_queued(bench, hertz, depth):
    """A simulated display. It shows a frame at each refresh, and blocks if its queue is full."""
    refreshes, pictures, drawn = [], [], [None]

    def flip():
        refreshes.append(max([int(bench.now * hertz), *refreshes[-1:]]) + 1)
        pictures.append(drawn[0])
        if len(refreshes) > depth:
            bench.now = max(bench.now, refreshes[-1 - depth] / hertz)

    bench.screen.flip, bench.screen.draw = flip, lambda picture: drawn.insert(0, picture)
    bench.screen.follows_refresh = True
    schedule = plan(VisualOddball(trials=20, interval=0.5, jitter=0.1, duration=0.1))
    assert bench.play(schedule).late == 0
    edges = np.array(refreshes)[1:][np.diff([picture is not None for picture in pictures])] / hertz
    stamps = np.array([stamp for _, stamp in bench.sent])
    assert edges[::2] - stamps == pytest.approx(depth / hertz, abs=1e-6)
    assert edges[1::2] - edges[::2] == pytest.approx(0.1, abs=0.5 / hertz)
    assert stamps - 100 == pytest.approx([s.onset for s in schedule.stimuli], abs=0.51 / hertz)


def test_a_key_takes_the_focus_and_nothing_begins_until_the_desktop_gives_it(bench):
    steps = [
        bench.waiting.enter.set,
        lambda: None,
        lambda: pygame.event.post(pygame.event.Event(pygame.WINDOWFOCUSGAINED)),
    ]
    pygame.event.clear()
    bench.screen.has_focus, bench.screen.take_focus = False, Mock()
    bench.screen.write, bench.waiting.attended = lambda _: steps.pop(0)(), True
    assert bench.waiting.begin("Count.")
    assert (steps, bench.screen.take_focus.call_count) == ([], 1)


def test_a_stall_puts_off_the_rest_and_marks_the_late_stimulus(bench):
    bench.script[2.5] = lambda: setattr(bench, "now", bench.now + 3)
    assert bench.play(SHORT_BLOCK).late == 1
    assert bench.sent.pop(2) == (LATE, bench.sent[1][1])
    assert [label for label, _ in bench.sent] == [s.label for s in SHORT_BLOCK.stimuli]
    assert np.diff([stamp for _, stamp in bench.sent])[1:] == pytest.approx(1, abs=0.003)
    delays = [row["late"] for row in rows(bench.table)]
    assert float(delays.pop(1)) == pytest.approx(2.5, abs=0.005)
    assert set(delays) == {"n/a"}


def test_space_and_clicks_are_responses_and_escape_ends(bench):
    click = pygame.event.Event(pygame.MOUSEBUTTONDOWN, button=1)
    bench.script = {
        2.1: lambda: press(pygame.K_SPACE),
        2.6: lambda: press(pygame.K_a),
        3.4: lambda: pygame.event.post(click),
        3.6: lambda: press(pygame.K_ESCAPE),
    }
    assert not bench.play(SHORT_BLOCK).completed
    table = rows(bench.table)
    assert len(table) == 4
    pressed = [float(row["onset"]) for row in table if row["trial_type"] == "response"]
    assert pressed == pytest.approx([2.1, 3.4], abs=0.002)


def test_p_pauses_until_a_key_and_puts_off_the_rest(bench):
    def write(_):
        bench.now += 1
        if bench.now > 107:
            press(pygame.K_SPACE)

    bench.screen.write, bench.script[2.05] = write, lambda: press(pygame.K_p)
    outcome = bench.play(SHORT_BLOCK)
    assert (outcome.completed, outcome.late, bench.told[0]) == (True, 0, "Paused.")
    assert [row["trial_type"] for row in rows(bench.table)[1:3]] == [PAUSED, RESUMED]
    assert (bench.sent.pop(1)[0], bench.sent.pop(1)[0]) == (PAUSED, RESUMED)
    assert [label for label, _ in bench.sent] == [s.label for s in SHORT_BLOCK.stimuli]
    first, *others = np.diff([stamp for _, stamp in bench.sent])
    assert (first, others) == (pytest.approx(8, abs=0.1), pytest.approx([1] * 6, abs=0.003))


def test_a_program_holds_even_the_last_block_for_as_long_as_it_likes(bench, monkeypatch):
    monkeypatch.setattr(waiting, "UNATTENDED_SECONDS", 0.01)
    bench.screen.write = lambda _: setattr(bench, "now", bench.now + 2)
    bench.waiting.held = lambda: 101 < bench.now < 106
    assert bench.play(Schedule((Stimulus(0, 0.1, "only", "square"),), 3, "")).completed
    assert [label for label, _ in bench.sent] == ["only", PAUSED, RESUMED]
    assert [stamp for _, stamp in bench.sent] == pytest.approx([100, 101, 107], abs=0.01)
    assert bench.now == pytest.approx(109, abs=0.01)


def test_only_a_key_after_the_prompt_begins_an_attended_presentation(bench):
    click = pygame.event.Event(pygame.MOUSEBUTTONDOWN, button=1)
    steps = [
        lambda: press(pygame.K_SPACE),
        lambda: setattr(bench, "state", "streaming"),
        lambda: pygame.event.post(click),
        lambda: None,
        bench.waiting.enter.set,
    ]
    bench.screen.write, bench.state = lambda _: steps.pop(0)(), "absent"
    bench.waiting.attended = True
    assert bench.waiting.begin("Count.")
    assert (steps, len(bench.told)) == ([], 1)


def test_a_script_outlives_a_run_that_ends_and_gives_up_on_one_that_dies(bench, monkeypatch):
    monkeypatch.setattr(waiting, "UNATTENDED_SECONDS", 0.01)
    bench.script = {
        2.5: lambda: setattr(bench, "state", "ended"),
        4.5: lambda: setattr(bench, "state", "absent"),
    }
    with pytest.raises(SourceLostError, match="given up"):
        bench.play(SHORT_BLOCK)
    assert (len(bench.sent), len(rows(bench.table)), bench.sent[-1][0]) == (4, 4, PAUSED)


@pytest.mark.parametrize(
    ("shape", "way"), [("left", (-1, 0)), ("up", (0, -1)), ("right", (1, 0)), ("down", (0, 1))]
)
def test_a_black_triangle_points_where_its_name_says(bench, shape, way):
    bench.screen.draw(shape)
    pixels = pygame.surfarray.array3d(bench.screen.surface)[..., 0]
    assert set(np.unique(pixels)) == {0, 128}
    black = np.argwhere(pixels == 0) - np.array(pixels.shape) / 2
    assert black.mean(axis=0) == pytest.approx(0, abs=1.5)
    assert (black @ way).max() == pytest.approx(-2 * (black @ way).min(), rel=0.05)


def test_each_digit_is_its_own_picture_at_the_fixation_point(bench):
    pictures = set()
    for digit in "123456789":
        bench.screen.draw(digit)
        pixels = pygame.surfarray.array3d(bench.screen.surface)[..., 0]
        black = np.argwhere(pixels < 64) - np.array(pixels.shape) / 2
        assert black.min(axis=0) == pytest.approx(-black.max(axis=0), abs=4)
        assert np.ptp(black[:, 1]) > pixels.shape[1] / 8
        pictures.add(pixels.tobytes())
    assert len(pictures) == 9


def test_tones_have_their_pitch_length_and_volume():
    loaded = sounds.load_sounds(pygame, plan(Mismatch()))
    assert len(loaded) == 3
    for tone, sound in loaded.items():
        samples = pygame.sndarray.array(sound)[:, 0] / 32767
        assert sound.get_length() == pytest.approx(tone.seconds)
        assert abs(np.fft.rfft(samples)).argmax() / tone.seconds == pytest.approx(tone.hz)
        assert samples.max() == pytest.approx(0.3, abs=0.01)
        assert abs(samples[[*range(10), *range(-10, 0)]]).max() < 0.02


def test_a_cue_is_read_from_a_sound_file_or_refused_by_name(tmp_path):
    schedule = plan(Rest(blocks=1, open_sound=str(tmp_path / "open.wav")))
    with pytest.raises(InputError, match=r"Cannot play .*open\.wav"):
        sounds.load_sounds(pygame, schedule)
    with wave.open(str(tmp_path / "open.wav"), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(bytes(8000))
    (sound,) = sounds.load_sounds(pygame, schedule).values()
    assert sound.get_length() == pytest.approx(0.5, abs=0.01)


def test_spoken_text_reaches_the_speech_command_only_as_a_file(monkeypatch):
    speaker = (
        "import wave; w = wave.open('cue.wav', 'wb'); w.setparams((2, 2, 48000, 0, 'NONE', ''));"
        "w.writeframes(open('cue.txt', 'rb').read().ljust(400)); w.close()"
    )
    text = "-v 'Schließen' $HOME; \"bitte\""
    schedule = plan(Rest(blocks=1, cue="speech", open_text=text))
    monkeypatch.setattr(sounds, "SPEAKERS", [("no-such-speaker",), (sys.executable, "-c", speaker)])
    (sound,) = sounds.load_sounds(pygame, schedule).values()
    assert sound.get_raw().decode().strip() == text
    monkeypatch.setattr(sounds, "SPEAKERS", [("no-such-speaker",)])
    with pytest.raises(InputError, match=r"need a speech command.*open_sound"):
        sounds.load_sounds(pygame, schedule)


def test_nothing_is_presented_without_a_listener(tmp_path):
    answers = iter([False] * 5 + [True])
    table, schedule = tmp_path / "events.tsv", plan(Rest(margin=0))
    outcome = present(schedule, table, name=uuid.uuid4().hex, should_stop=lambda: next(answers))
    assert not outcome.completed
    assert not table.exists()


def test_a_table_is_replaced_only_on_request(tmp_path):
    table, schedule = tmp_path / "events.tsv", plan(Rest(blocks=1, block_seconds=0.1, margin=0))
    table.write_text("precious")
    with pytest.raises(InputError, match="option `overwrite`"):
        present(schedule, table, name="unused", wait=False)
    assert table.read_text() == "precious"
    assert present(schedule, table, name="unused", wait=False, overwrite=True).completed
    assert [row["trial_type"] for row in stimulus_rows(table)] == ["eyes/open"]


def listen(name, count):
    pylsl = load_pylsl(False)
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0], recover=False)
    samples = iter(lambda: inlet.pull_sample(timeout=60), None)
    heard = list(islice((sample for sample in samples if not is_remark(sample[0][0])), count))
    inlet.close_stream()
    return [sample[0] for sample, _ in heard], [stamp for _, stamp in heard]


@pytest.mark.parametrize(
    ("paradigm", "settings"),
    [
        ("auditory-oddball", QUICK + "trials = 20\njitter = 0"),
        ("visual-oddball", QUICK + "trials = 20\njitter = 0"),
        ("mmn", QUICK + "trials = 20\ndeviant_duration = 0.02"),
        ("triangles", QUICK + "blocks = 1\npredicted = 2\nunpredicted = 2"),
        ("rest", "margin = 0.3\nblock_seconds = 0.1"),
    ],
)
def test_every_marker_reaches_a_real_inlet_in_order(tmp_path, paradigm, settings):
    (tmp_path / "quick.toml").write_text(settings)
    schedule = plan(load_paradigm(paradigm, tmp_path / "quick.toml"))
    name, table = uuid.uuid4().hex, tmp_path / "events.tsv"
    with ThreadPoolExecutor() as pool:
        heard = pool.submit(listen, name, len(schedule.stimuli))
        assert present(schedule, table, name=name, fullscreen=False).completed
    labels, stamps = heard.result()
    logged = stimulus_rows(table)
    assert labels == [s.label for s in schedule.stimuli] == [r["trial_type"] for r in logged]
    assert stamps == pytest.approx([float(r["lsl_time"]) for r in logged], rel=0, abs=1e-6)


@sends_ctrl_c
def test_ctrl_c_ends_in_good_order_and_keeps_the_table(tmp_path):
    name = uuid.uuid4().hex
    with started("stimulate", "mmn", "--name", name, "--seed", 3, cwd=tmp_path) as process:
        labels, _ = listen(name, 2)
        (table,) = tmp_path.glob("task-mmn_acq-*_events.tsv")
        wait_until(lambda: len(stimulus_rows(table)) >= 2)
        process.send_signal(signal.SIGINT)
        out, _ = process.communicate(timeout=60)
    assert process.returncode == 130
    assert out.startswith("Stopped early. Sent ")
    assert [row["trial_type"] for row in stimulus_rows(table)][:2] == labels == ["mmn/standard"] * 2


def test_a_runs_decided_verdict_stops_the_presentation(tmp_path):
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    waiting = "--no-wait", "--stop-when-decided", "--endpoint", endpoint
    source = "sim:qsi", "--param", "paradigm=auditory-oddball", "--duration", 3000, "--speed", "max"
    detect = "--detect", "auditory/target:auditory/standard", "--stop-when-decided"
    with started("stimulate", "mmn", *waiting, "--out", tmp_path / "events.tsv") as process:
        wait_until((tmp_path / "events.tsv").exists)
        cli("run", *source, *detect, "--publish", endpoint)
        out, _ = process.communicate(timeout=60)
    assert (process.returncode, out.partition(".")[0]) == (0, "Stopped, as the verdict is decided")
