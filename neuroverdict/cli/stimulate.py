"""`neuroverdict stimulate`"""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from neuroverdict.base.endpoint import DEFAULT_ENDPOINT
from neuroverdict.base.errors import InputError
from neuroverdict.cli.console import in_background, interruptible, note, progress_bars, say, warn
from neuroverdict.cli.options import Keys, Local, Overwrite

if TYPE_CHECKING:
    from neuroverdict.stimuli.presenter import Outcome

PARADIGM_HELP = (
    "auditory-oddball, visual-oddball, mmn, triangles, digits or rest. Or a table of your own "
    "pictures and sounds, with the columns marker, file, count and duration."
)


def command(
    paradigm: Annotated[str, Argument(metavar="PARADIGM|TABLE", help=PARADIGM_HELP)],
    config: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Changes to the paradigm's settings.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same sequence.")] = 0,
    name: Annotated[str, Option(help="The name of the LSL marker stream.")] = "stimuli",
    out: Annotated[
        Path | None,
        Option(metavar="FILE.tsv", help="The events table; by default named by task and time."),
    ] = None,
    windowed: Annotated[bool, Option("--windowed", help="Do not fill the screen.")] = False,
    display: Annotated[int, Option(metavar="N", help="The screen to use, from 0.")] = 0,
    no_wait: Annotated[
        bool, Option("--no-wait", help="Start at once, with no recording and no key.")
    ] = False,
    stop_when_decided: Annotated[
        bool, Option("--stop-when-decided", help="End once a run's verdict is decided.")
    ] = False,
    endpoint: Annotated[
        str, Option(metavar="E", help="Where that run publishes.")
    ] = DEFAULT_ENDPOINT,
    keys: Keys = None,
    local: Local = False,
    overwrite: Overwrite = False,
    no_key: Annotated[
        bool, Option("--no-key", help="Start as soon as a run streams, without a key.")
    ] = False,
    end_run: Annotated[
        bool, Option("--end-run", help="End the run when the presentation ends.")
    ] = False,
) -> None:
    """Present stimuli, and send their markers and the button presses on LSL."""
    from neuroverdict.stimuli.presenter import present
    from neuroverdict.stimuli.settings import load_schedule
    from neuroverdict.stimuli.waiting import is_attended

    if (keys or endpoint != DEFAULT_ENDPOINT) and not stop_when_decided:
        raise InputError("--endpoint and --keys serve only --stop-when-decided. Add that too.")
    schedule = load_schedule(paradigm, config, seed, warn=warn)
    task = re.sub(r"[^A-Za-z0-9]", "", Path(paradigm).stem) or "stimuli"
    table = out or Path(f"task-{task}_acq-{time.strftime('%Y%m%dT%H%M%S')}_events.tsv")
    note(f"{paradigm}: {len(schedule.stimuli)} stimuli in {schedule.seconds / 60:.1f} minutes.")
    if not no_wait:
        note(f"Waiting for a recording, such as: neuroverdict run SOURCE --markers lsl:{name}")
    watcher = _decision(endpoint, keys) if stop_when_decided else nullcontext(lambda: False)
    with interruptible() as interrupted, watcher as decided:
        # A console that nobody reads, or that a click has paused, must delay no stimulus.
        with in_background(interrupted), progress_bars() as progress:
            outcome = present(
                schedule,
                table,
                name=name,
                local=local,
                fullscreen=not windowed,
                display=display,
                wait=not no_wait,
                attended=is_attended() and not (no_wait or no_key),
                end_run=end_run,
                overwrite=overwrite,
                should_stop=lambda: interrupted.is_set() or decided(),
                warn=warn,
                tell=note,
                progress=progress,
            )
        _report(outcome, table, decided())


@contextmanager
def _decision(endpoint: str, keys: Path | None) -> Iterator[Callable[[], bool]]:
    """Yield a function that tells, without waiting, whether a decided verdict has been seen."""
    from neuroverdict.inference.messages import Verdict
    from neuroverdict.inference.subscriber import Subscriber

    seen = False
    with Subscriber(endpoint, topics=["verdict"], keys=keys) as subscriber:

        def decided() -> bool:
            nonlocal seen
            message = subscriber.receive(0)
            seen = seen or (isinstance(message, Verdict) and message.decided)
            return seen

        yield decided


def _report(outcome: "Outcome", table: Path, decided: bool) -> None:
    from neuroverdict.paradigms.schedule import LATE

    if outcome.late:
        warn(
            f"{outcome.late} of the stimuli began late. Each has its delay in the table's column "
            f"late, and is followed by the marker {LATE}. Close other programs."
        )
    if outcome.unheard:
        warn(f"Nothing listened to {outcome.unheard} markers. They are in the table.")
    ending = "Stopped, as the verdict is decided" if decided else "Stopped early"
    sent = ", ".join(f"{count} {_shown(label)}" for label, count in sorted(outcome.counts.items()))
    logged = f"Sent {sent}, listed in {table}." if sent else "No marker was sent."
    say(f"{'Finished' if outcome.completed else ending}. {logged}")


def _shown(label: str) -> str:
    """A digit beside its count needs telling apart from it."""
    return f"of '{label}'" if label.isdigit() else label
