"""What `Presenter` starts. It tells its news as lines of JSON, and ends when its input closes."""

import json
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path

import msgspec

from neuroverdict.acquisition.live.clocks import lsl_offset
from neuroverdict.base.errors import InputError
from neuroverdict.stimuli.link import State
from neuroverdict.stimuli.presenter import present
from neuroverdict.study.block import Block


def _tell(*news: object) -> None:
    with suppress(OSError):
        os.write(1, f"{json.dumps(news)}\n".encode())


class _Study:
    """The parent, which records the markers. It sends `h` to hold the stimuli, and `g` to go.

    With `r`, it ends a pause that began in the window, by a key or by the loss of the focus.
    """

    def __init__(self) -> None:
        self.held, self.gone = True, False
        self.go_on = threading.Event()
        # On Windows, loading a library can wait for a read of standard input, but not of its copy.
        self._commands = os.dup(0)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with suppress(OSError):
            while commands := os.read(self._commands, 1024):
                self.held = commands.endswith(b"h")
                if commands.endswith(b"r"):
                    self.go_on.set()
        self.gone = True

    def state(self) -> State:
        return "streaming"

    def send(self, label: str, stamp: float) -> None:
        _tell("marker", label, stamp + lsl_offset())


def main(block: str, folder: str, seed: str, table: str, screen: str) -> None:
    """Present a block. It and the `screen` arguments of `present` come as JSON."""
    study = _Study()
    try:
        outcome = present(
            msgspec.json.decode(block, type=Block).schedule(Path(folder), int(seed)),
            Path(table),
            link=study,
            should_stop=lambda: study.gone,
            should_pause=lambda: study.held,
            go_on=study.go_on,
            warn=lambda text: _tell("warning", text),
            progress=lambda _, done, __: _tell("progress", done),
            **json.loads(screen),
        )
    except InputError as error:
        _tell("end", False, str(error))
    else:
        if outcome.late:
            _tell("warning", f"Stimuli that began late, and are marked so: {outcome.late}.")
        _tell("end", outcome.completed, "")


if __name__ == "__main__":
    main(*sys.argv[1:])
