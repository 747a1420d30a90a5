"""The keyboard's focus, in real windows on a real X server with a window manager."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

from neuroverdict.stimuli.schedule import PAUSED, RESPONSE, RESUMED
from tests.monitor.pages import url_from
from tests.study.lab import Headset
from tests.study.test_routes import Client
from tests.support import started, wait_until

pytestmark = pytest.mark.skipif(
    sys.platform != "linux"
    or not (os.environ.get("CI") or all(map(shutil.which, ("Xvfb", "openbox", "xdotool")))),
    reason="the test needs Xvfb, openbox and xdotool",
)
OTHER_PROGRAM = """
import pygame
pygame.display.set_mode((200, 100))
pygame.display.set_caption("other")
while pygame.event.wait().type != pygame.QUIT:
    pass
"""
LONG = "trials = 2000\ninterval = 0.2\njitter = 0\nduration = 0.05\nmargin = 0.2\n"


class Desktop:
    def __init__(self, display):
        self.env = os.environ | {"DISPLAY": f":{display}", "SDL_VIDEODRIVER": "x11"}
        self.windows = {}

    def xdotool(self, *words):
        done = subprocess.run(["xdotool", *words], env=self.env, capture_output=True, timeout=60)
        return done.stdout.decode().strip()

    def focused(self):
        """The title of the window that has the focus. Only such a window can be switched to."""
        window = self.xdotool("getwindowfocus")
        self.windows[title := self.xdotool("getwindowname", window)] = window
        return title

    def switch_to(self, title):
        self.focused()
        self.xdotool("windowactivate", self.windows[title])
        wait_until(lambda: self.focused() == title)


@contextmanager
def running(*command, **options):
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@pytest.fixture
def desktop():
    """A screen on which another program's window has the focus."""
    with ExitStack() as stack:
        command = "Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset"
        server = stack.enter_context(running(*command, stdout=subprocess.PIPE))
        desktop = Desktop(int(server.stdout.readline()))
        stack.enter_context(running("openbox", env=desktop.env))
        wait_until(lambda: desktop.xdotool("get_num_desktops"))
        stack.enter_context(running(sys.executable, "-c", OTHER_PROGRAM, env=desktop.env))
        wait_until(lambda: desktop.focused() == "other")
        yield desktop


def labels(folder):
    """The markers that the presenter has logged so far."""
    tables = [*folder.glob("events.tsv"), *folder.rglob("*_stimuli.tsv")]
    rows = [line.split("\t") for table in tables for line in table.read_text().splitlines()[1:]]
    return [row[2] for row in rows if row[2] != "stimulate/late"]


def stimulate(desktop, folder, paradigm, settings):
    (folder / "quick.toml").write_text(settings)
    flags = "--no-wait", "--windowed", "--config", "quick.toml", "--out", "events.tsv"
    return started("stimulate", paradigm, *flags, cwd=folder, env=desktop.env)


def test_stimuli_pause_without_the_focus_and_keys_count_again_with_it(desktop, tmp_path):
    with stimulate(desktop, tmp_path, "visual-oddball", LONG) as presenter:
        wait_until(lambda: labels(tmp_path))
        assert desktop.focused() == "neuroverdict"
        desktop.switch_to("other")
        wait_until(lambda: labels(tmp_path)[-1] == PAUSED)
        desktop.xdotool("key", "space")
        desktop.switch_to("neuroverdict")
        wait_until(lambda: labels(tmp_path)[-1].startswith("visual/"))
        desktop.xdotool("key", "space")
        wait_until(lambda: RESPONSE in labels(tmp_path))
        desktop.xdotool("key", "Escape")
        _, said = presenter.communicate(timeout=60)
    assert "lost the keyboard's focus" in said
    assert [label for label in labels(tmp_path) if "visual" not in label][-3:] == [
        PAUSED,
        RESUMED,
        RESPONSE,
    ]


def test_tones_that_are_to_be_ignored_go_on_without_the_focus(desktop, tmp_path):
    with stimulate(desktop, tmp_path, "mmn", LONG + "deviant_duration = 0.1"):
        wait_until(lambda: labels(tmp_path))
        desktop.switch_to("other")
        before = len(labels(tmp_path))
        wait_until(lambda: len(labels(tmp_path)) > before + 3)
    assert PAUSED not in labels(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("clicks", [["resume"], ["pause", "resume"]], ids=["go on", "resume"])
def test_the_studys_page_gives_the_focus_back_to_the_stimuli(desktop, tmp_path, clicks):
    (tmp_path / "quick.toml").write_text(LONG)
    with Headset() as headset:
        (tmp_path / "study.toml").write_text(
            f'name = "Focus"\nsource = "lsl:{headset.name}"\nwindowed = true\n'
            '[[block]]\ntask = "odd"\nparadigm = "visual-oddball"\nconfig = "quick.toml"\n'
        )
        with started("study", tmp_path, env=desktop.env) as study:
            client = Client(url_from(study.stdout))
            assert client.act(do="enter", text="01") == 204
            wait_until(lambda: client.act(do="start", text="odd") == 204)
            wait_until(lambda: labels(tmp_path))
            desktop.switch_to("other")
            for click in clicks:
                states = client.states()
                wanted = "paused" if clicks[0] != click else "waiting"
                assert any((s["study"]["recording"] or {}).get(wanted) for s in states)
                states.close()
                assert (labels(tmp_path)[-1], desktop.focused()) == (PAUSED, "other")
                assert client.act(do=click) == 204
            wait_until(lambda: labels(tmp_path)[-1].startswith("visual/"))
            assert desktop.focused() == "neuroverdict"
