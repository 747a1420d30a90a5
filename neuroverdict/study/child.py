"""The process that presents a block for `Presenter`, and sends it the markers and the progress."""

import threading
from multiprocessing.connection import Connection
from pathlib import Path

from neuroverdict.acquisition.live.clocks import lsl_offset
from neuroverdict.base.errors import InputError
from neuroverdict.base.processes import received, send
from neuroverdict.stimuli.link import State
from neuroverdict.stimuli.presenter import present
from neuroverdict.study.block import StudyBlock


class _StudyLink:
    """The parent, which records the markers. It sends `hold` to hold the stimuli, and `go`.

    With `resume`, it ends a pause that began in the window, by a key or by the loss of the focus.
    """

    def __init__(self, parent: Connection) -> None:
        self.held, self.gone = True, False
        self.go_on = threading.Event()
        self._parent = parent
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        for command in received(self._parent):
            self.held = command == "hold"
            if command == "resume":
                self.go_on.set()
        self.gone = True

    def state(self) -> State:
        return "streaming"

    def send(self, label: str, stamp: float) -> None:
        send(self._parent, ("marker", label, stamp + lsl_offset()))


def present_block(
    parent: Connection,
    block: StudyBlock,
    folder: Path,
    seed: int,
    table: Path,
    display: int,
    windowed: bool,
) -> None:
    """Present a block of the study in `folder`, and log its stimuli in `table`."""
    study = _StudyLink(parent)

    def tell(*news: object) -> None:
        send(parent, news)

    try:
        outcome = present(
            block.schedule(folder, seed),
            table,
            link=study,
            should_stop=lambda: study.gone,
            should_pause=lambda: study.held,
            go_on=study.go_on,
            warn=lambda text: tell("warning", text),
            progress=lambda _, done, __: tell("progress", done),
            display=display,
            fullscreen=not windowed,
        )
    except InputError as error:
        tell("end", False, str(error))
    else:
        if outcome.late:
            tell("warning", f"Stimuli that began late, and are marked so: {outcome.late}.")
        tell("end", outcome.completed, "")
