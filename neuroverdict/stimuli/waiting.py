"""Holding the presentation: before it begins, when it is paused, and when its recording stops."""

import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from neuroverdict.base.errors import SourceLostError
from neuroverdict.base.output import interactive
from neuroverdict.stimuli.link import State
from neuroverdict.stimuli.screen import Screen

UNATTENDED_SECONDS = 60.0
"""With nobody there to end it, a presentation waits this long for a run that has died."""
_CAUSES = {
    "absent": "the run that was recording has stopped",
    "stalled": "the run receives no signal",
    "ended": "the recording has ended",
}


def is_attended() -> bool:
    """Whether the command runs in the foreground of a terminal, where someone can press a key."""
    if not interactive():
        return False
    if sys.platform != "win32":
        with suppress(OSError):
            # A shell gives a typed command a process group of its own, and a script does not.
            return os.tcgetpgrp(sys.stdin.fileno()) == os.getpid()
    return True


def enter_key() -> threading.Event:
    """An event that is set whenever Enter is pressed in the terminal."""
    pressed = threading.Event()

    def listen() -> None:
        # A daemon thread must not hold the lock of sys.stdin when the interpreter exits.
        with suppress(OSError):
            while os.read(sys.stdin.fileno(), 1024):
                pressed.set()

    threading.Thread(target=listen, name="enter", daemon=True).start()
    return pressed


@dataclass
class Waiting:
    """Decides when stimuli may be shown. Its methods return False if the presentation is to end."""

    screen: Screen
    recording: Callable[[], State]
    attended: bool
    """Whether it waits for a key to begin, and to go on after the recording has come back."""
    should_stop: Callable[[], bool]
    tell: Callable[[str], None]
    enter: threading.Event = field(default_factory=threading.Event)
    asked: bool = False
    """Whether the pause key was pressed."""
    held: Callable[[], bool] = lambda: False
    """Whether the program that started the presentation holds it paused."""

    def begin(self, instruction: str) -> bool:
        """Show the instruction until the recording runs and, if attended, a key is pressed."""
        return self._hold(instruction, "begin", self.attended, None)

    def is_due(self) -> bool:
        """Whether to pause. A script whose run has ended as planned is played to its end."""
        state = self.recording()
        lost = state != "streaming" and (self.attended or state != "ended")
        return lost or self.is_asked()

    def is_asked(self) -> bool:
        """Whether someone has asked for a pause."""
        return self.asked or self.enter.is_set() or self.held()

    def pause(self) -> bool:
        """Say why the stimuli have stopped, and wait as at the beginning."""
        cause = _CAUSES.get(self.recording())
        self.tell(
            f"Paused, because {cause}. It can go on once a run streams." if cause else "Paused."
        )
        key, self.asked = self.attended or self.asked, False
        if going := self._hold("Paused.", "go on", key, None if key else UNATTENDED_SECONDS):
            self.tell("Going on.")
        return going

    def _hold(self, text: str, verb: str, key: bool, patience: float | None) -> bool:
        since, was_ready = time.monotonic(), False
        while True:
            presses = set(self.screen.presses())
            pressed = bool(presses & {"space", "pause"}) or self.enter.is_set()
            self.enter.clear()
            if "escape" in presses or self.should_stop():
                return False
            if held := self.held():
                since = time.monotonic()
            ready = self.recording() == "streaming" and not held
            # A key counts only after the prompt was shown, so an early one starts nothing later.
            if ready and (not key or (was_ready and pressed)):
                return True
            if ready and not was_ready:
                self.tell(f"To {verb}, press Enter here or the space bar in the window.")
            if patience and time.monotonic() - since > patience:
                raise SourceLostError(
                    f"No run has recorded the markers for {patience:g} s, so the presentation was "
                    "given up. Start the run again, and then the presentation."
                )
            prompt = f"Press the space bar to {verb}." if ready else "Waiting for the recording."
            self.screen.write(f"{text}\n\n{'Please wait.' if held else prompt} Esc ends.")
            was_ready = ready
            time.sleep(0.05)
