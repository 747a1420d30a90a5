"""Holding the presentation: before it begins, in a pause, and without its recording or focus."""

import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from neuroverdict.base.errors import SourceLostError
from neuroverdict.stimuli.link import State
from neuroverdict.stimuli.screen import Screen

UNATTENDED_SECONDS = 60.0
"""With nobody there to end it, a presentation waits this long for a run that has died."""
_CAUSES = {
    "absent": "the run that was recording has stopped",
    "stalled": "the run receives no signal",
    "ended": "the recording has ended",
}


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
    needs_focus: bool = True
    """Whether responses would be lost, or pictures hidden, while another window has the focus."""
    _has_told_of_focus: bool = False

    def begin(self, instruction: str) -> bool:
        """Show the instruction until the recording runs and, if attended, a key is pressed."""
        return self._hold(instruction, "begin", self.attended, None)

    def is_due(self) -> bool:
        """Whether to pause. A script whose run has ended as planned is played to its end."""
        state = self.recording()
        lost = state != "streaming" and (self.attended or state != "ended")
        if not (self.screen.has_focus or self.needs_focus or self._has_told_of_focus):
            self._has_told_of_focus = True
            self.tell("The stimuli go on, but keys do not count while the window lacks the focus.")
        return lost or self.is_asked() or self._lacks_focus()

    def is_asked(self) -> bool:
        """Whether someone has asked for a pause."""
        return self.asked or self.enter.is_set() or self.held()

    def pause(self) -> bool:
        """Say why the stimuli have stopped, and wait as at the beginning."""
        was_left = False
        if cause := _CAUSES.get(self.recording()):
            self.tell(f"Paused, because {cause}. It can go on once a run streams.")
        elif self._lacks_focus() and not self.is_asked():
            self.tell("Paused, because the window has lost the keyboard's focus. Click on it.")
            was_left = True
        else:
            self.tell("Paused.")
        key, self.asked = self.attended or self.asked, False
        patience = None if key else UNATTENDED_SECONDS
        if going := self._hold("Paused.", "go on", key, patience, was_left):
            self.tell("Going on.")
        return going

    def _lacks_focus(self) -> bool:
        return self.needs_focus and not self.screen.has_focus

    def _hold(
        self, text: str, verb: str, key: bool, patience: float | None, was_left: bool = False
    ) -> bool:
        """Wait for the recording, then for any `key`, and then for the focus.

        Someone may be typing in the window for which ours `was_left`, so the focus is then taken
        only once they have asked to go on.
        """
        since, was_ready, has_asked_for_focus = time.monotonic(), False, False
        may_go = not (key or was_left)
        while True:
            presses = set(self.screen.presses())
            pressed = bool(presses & {"space", "pause"}) or self.enter.is_set()
            self.enter.clear()
            if "escape" in presses or self.should_stop():
                return False
            held = self.held()
            ready = self.recording() == "streaming" and not held
            if ready or held:
                since = time.monotonic()
            if not ready:
                may_go, has_asked_for_focus = not key, False
            # A key counts only after the prompt was shown, so an early one starts nothing later.
            may_go |= (was_ready and pressed) or (not key and self.screen.has_focus)
            if ready and may_go and not has_asked_for_focus:
                self.screen.take_focus()
                has_asked_for_focus = True
            if ready and may_go and not self._lacks_focus():
                return True
            if ready and key and not was_ready:
                self.tell(f"To {verb}, press Enter here or the space bar in the window.")
            if patience and time.monotonic() - since > patience:
                raise SourceLostError(
                    f"No run has recorded the markers for {patience:g} s, so the presentation was "
                    "given up. Start the run again, and then the presentation."
                )
            if not ready:
                prompt = "Please wait." if held else "Waiting for the recording."
            elif self.screen.has_focus:
                prompt = f"Press the space bar to {verb}."
            else:
                prompt = "Click on this window."
            self.screen.write(f"{text}\n\n{prompt} Esc ends.")
            was_ready = ready
            time.sleep(0.05)
