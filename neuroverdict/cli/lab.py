"""The commands that set up a lab and take measurements in it."""

import os
import re
import secrets
import shlex
import subprocess
import sys
import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Abort, Argument, Option, confirm

from neuroverdict.base.endpoint import DEFAULT_ENDPOINT
from neuroverdict.base.errors import InputError, import_extra
from neuroverdict.base.interrupts import interruptible
from neuroverdict.base.output import writing
from neuroverdict.cli.console import (
    in_background,
    interactive,
    note,
    open_page,
    progress_bars,
    say,
    say_json,
    say_table,
    warn,
)
from neuroverdict.cli.options import (
    Json,
    Keys,
    Local,
    Overwrite,
    Speed,
    parse_pairs,
    parse_speed,
    source_options,
)

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import SourceOptions
    from neuroverdict.stimuli.presenter import Outcome

PARADIGM_HELP = (
    "auditory-oddball, visual-oddball, mmn, triangles, digits or rest. Or a table of your own "
    "pictures and sounds, with the columns marker, file, count and duration."
)
_ACTIVIEW_PORT = 8888


def study_command(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="The folder that holds study.toml.")],
    subject: Annotated[str, Option(metavar="ID", help="With --unattended: the participant.")] = "",
    session: Annotated[str, Option(metavar="ID", help="With --unattended: the session.")] = "",
    field: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="With --unattended: such as age=31. May be repeated."),
    ] = None,
    unattended: Annotated[
        bool, Option("--unattended", help="Run all blocks, without a browser or a key.")
    ] = False,
) -> None:
    """Run a study from one page, and keep its folder a BIDS dataset."""
    fields = parse_pairs("--field", field)
    if unattended and not subject:
        raise InputError("--unattended needs the participant's id. Add --subject ID.")
    if (subject or session or fields) and not unattended:
        raise InputError(
            "The page asks for the participant itself. To do without, add --unattended."
        )
    folder = folder.parent if folder.name == "study.toml" else folder
    if not (folder / "study.toml").exists():
        _offer_example(folder / "study.toml", ask=not unattended)
    from neuroverdict.study.protocol import Study
    from neuroverdict.study.runner import Runner

    with closing(Runner(Study(folder), note)) as runner:
        runner.recover()
        if unattended:
            visit = runner.run_unattended(subject, session, fields)
            say(f"The report is {runner.dataset.report_path(visit.stem)}")
            return
        import_extra("starlette", "monitor")
        from neuroverdict.monitor.server import serving
        from neuroverdict.study.operator_session import OperatorSession
        from neuroverdict.study.routes import study_app

        operator, token = OperatorSession(runner), secrets.token_urlsafe(16)
        with serving(operator, 0, study_app(operator, token)) as url:
            say(f"The study's page is at {url}{token}/ until you press Ctrl-C.")
            open_page(f"{url}{token}/")
            operator.operate()


def _offer_example(path: Path, ask: bool) -> None:
    wanted = False
    with suppress(Abort):
        wanted = ask and confirm(
            f"There is no {path}. Write an example that runs on the simulator?"
        )
    if not wanted:
        raise InputError(
            f"There is no {path}. Check the folder's name or, for a commented example, run "
            "`neuroverdict study FOLDER` and answer y."
        )
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes((files("neuroverdict.study") / "example.toml").read_bytes())


def stimulate_command(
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
                attended=_is_attended() and not (no_wait or no_key),
                end_run=end_run,
                overwrite=overwrite,
                should_stop=lambda: interrupted.is_set() or decided(),
                warn=warn,
                tell=note,
                progress=progress,
            )
        _show_outcome(outcome, table, decided())


def _is_attended() -> bool:
    """Whether the command runs in the foreground of a terminal, where someone can press a key."""
    if not interactive():
        return False
    if sys.platform != "win32":
        with suppress(OSError):
            # A shell gives a typed command a process group of its own, and a script does not.
            return os.tcgetpgrp(sys.stdin.fileno()) == os.getpid()
    return True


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


def _show_outcome(outcome: "Outcome", table: Path, decided: bool) -> None:
    from neuroverdict.stimuli.schedule import LATE

    if outcome.late:
        warn(
            f"{outcome.late} of the stimuli began late. Each has its delay in the table's column "
            f"late, and is followed by the marker {LATE}. Close other programs."
        )
    if outcome.unheard:
        warn(f"Nothing listened to {outcome.unheard} markers. They are in the table.")
    ending = "Stopped, as the verdict is decided" if decided else "Stopped early"
    if outcome.enough:
        ending = "Stopped, as the run has enough epochs"
    sent = ", ".join(f"{count} {_shown(label)}" for label, count in sorted(outcome.counts.items()))
    logged = f"Sent {sent}, listed in {table}." if sent else "No marker was sent."
    say(f"{'Finished' if outcome.completed else ending}. {logged}")


def _shown(label: str) -> str:
    """A digit beside its count needs telling apart from it."""
    return f"of '{label}'" if label.isdigit() else label


def _streams(local: bool) -> list[dict[str, object]]:
    from neuroverdict.acquisition.live.cues import HELPER_TYPES
    from neuroverdict.acquisition.live.discovery import Network

    return [
        {
            "name": stream.name(),
            "type": stream.type(),
            "channels": stream.channel_count(),
            "sfreq": stream.nominal_srate(),
            "host": stream.hostname(),
            "id": stream.source_id(),
        }
        for stream in sorted(Network(local).survey(), key=lambda stream: stream.name())
        if stream.type() not in HELPER_TYPES
    ]


def sources_command(local: Local = False, json: Json = False) -> None:
    """List the LSL streams in reach, the BrainFlow boards and the device profiles."""
    from neuroverdict.acquisition.channels.profiles import PROFILES
    from neuroverdict.acquisition.live.board_layouts import board_ids, board_profile, load_brainflow

    streams = boards = None
    try:
        streams = _streams(local)
    except InputError as error:
        warn(str(error))
    try:
        boards = sorted(
            name for name in board_ids(load_brainflow()) if board_profile(name).has_driver
        )
    except InputError as error:
        warn(str(error))
    profiles = [
        {"name": p.name, "device": p.title, "channels": len(p.channels), "sfreq": p.sfreq}
        for p in PROFILES.values()
    ]
    if json:
        say_json({"lsl": streams, "brainflow": boards, "profiles": profiles})
        return
    if streams is not None:
        say("LSL streams (lsl:NAME)" + ("" if streams else ": none in reach\n"))
    if streams:
        say_table(list(streams[0]), [list(stream.values()) for stream in streams])
    if boards:
        say(f"BrainFlow boards (brainflow:BOARD)\n\n{textwrap.fill(', '.join(boards), 80)}\n")
    say("Device profiles (--device NAME, or sim:NAME)")
    say_table(list(profiles[0]), [list(profile.values()) for profile in profiles])


@source_options
def replay_command(
    file: Annotated[str, Argument(metavar="FILE", help="A recording, or sim:DEVICE.")],
    to: Annotated[Literal["lsl", "actiview"], Option(help="The protocol to serve.")],
    options: "SourceOptions",
    name: Annotated[
        str | None, Option(help="The LSL stream's name; by default the file's.")
    ] = None,
    port: Annotated[
        int | None, Option(min=0, max=65535, help=f"ActiView's port; by default {_ACTIVIEW_PORT}.")
    ] = None,
    speed: Speed = "1",
) -> None:
    """Serve a recording as if it were the device. It starts once a consumer connects."""
    from neuroverdict.acquisition.live.serve_actiview import ActiViewLayout, ActiViewServer
    from neuroverdict.acquisition.live.serve_lsl import LslServer
    from neuroverdict.acquisition.open import open_source

    if (port if to == "lsl" else name) is not None:
        raise InputError("--name is for --to lsl, and --port for --to actiview. Leave it out.")
    pace = parse_speed(speed)
    server: LslServer | ActiViewServer
    with ExitStack() as stack:
        source = stack.enter_context(closing(open_source(file, replace(options, speed=pace))))
        if source.live:
            raise InputError(f"{file} is live. Record it first, and replay the recording.")
        warnings = list(source.info.warnings)
        if to == "lsl":
            name = name or Path(file).stem.replace(":", "-")
            server = LslServer(source, name, local=options.local, fast=pace is None or pace > 1)
            client = [f"lsl:{name}"]
            if options.local:
                client.append("--local")
        else:
            with closing(open_source(file, options)) as unpaced:
                plan = ActiViewLayout(unpaced)
            server = ActiViewServer(source, plan, _ACTIVIEW_PORT if port is None else port)
            client = [f"actiview:127.0.0.1:{server.port}", *plan.client_options()]
            warnings += plan.warnings
            for label, code in plan.codes.items():
                if label != str(code):
                    note(f"Marker '{label}' is sent as trigger code {code}.")
        stack.callback(server.close)
        warn(*warnings)
        with interruptible() as stop:
            note("Waiting for a consumer, such as:")
            quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
            say(quote(["neuroverdict", "run", *client]))
            server.serve(stop)
            note(f"Sent {server.samples} samples and {server.markers} markers.")


def keys_command(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write them to.")],
    overwrite: Overwrite = False,
) -> None:
    """Make the CURVE keys that publishing beyond this machine needs."""
    from neuroverdict.inference.keys import create_keys

    if not create_keys(folder, overwrite):
        warn(f"The disk of {folder} cannot keep other users from reading the secret keys.")
    say(
        f"Wrote the keys to {folder}. Give that folder to `run --keys`.\n"
        "Copy publisher.key and subscriber.key_secret to a folder on each machine that may follow "
        "the run, and give it to `watch --keys` or `monitor --keys`."
    )
