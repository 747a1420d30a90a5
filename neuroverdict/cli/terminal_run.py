"""Runs in a terminal, for `run`, `record` and `demo`: the view, Ctrl-C and the monitor."""

import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, suppress
from typing import Any

from neuroverdict.acquisition.kinds import LIVE, list_sources, source_kind
from neuroverdict.api.run import run
from neuroverdict.base.errors import InputError, import_extra
from neuroverdict.base.interrupts import interruptible
from neuroverdict.cli.console import in_background, interactive, note, open_page, results, say, warn
from neuroverdict.cli.view import viewer
from neuroverdict.inference.messages import Message, Status
from neuroverdict.inference.plan import PREVIEW
from neuroverdict.monitor.server import monitor_process

_WORK = (
    "model",
    "detect",
    "epochs",
    "features",
    "frequencies",
    "settings",
    "table",
    "feature_stream",
    "measure",
)
_STDOUT, _STDERR = 1, 2
_TAIL_BYTES = 8192
_MOST_LINES = 5
# The run reports a stream that breaks off in its own words, so liblsl's errors count as routine.
_ROUTINE = re.compile(r" (INFO|WARN|ERR|\d)\||\[(info|debug|trace)\]|^\s*$")


def check_monitor(publish: str) -> None:
    """Refuse, before any long work, a `--monitor` that could not start."""
    import_extra("starlette", "monitor")
    import_extra("uvicorn", "monitor")
    if publish == "off":
        raise InputError("The monitor follows what is published. Leave out --publish off.")


def run_in_terminal(
    source: Any, *, as_json: bool, monitor: bool, only_record: bool = False, **arguments: Any
) -> None:
    """Call `run` with `arguments`. A run that was asked for nothing shows its band powers.

    With `only_record` it does not, and its one result is a line that sums up the recording.
    """
    if monitor:
        check_monitor(arguments["publish"])
    if not (as_json or only_record or any(arguments.get(key) for key in _WORK)):
        arguments["features"] = PREVIEW
    path = arguments.get("record")
    live = any(source_kind(item) in (*LIVE, "plugin") for item in list_sources(source))
    latest: Status | None = None

    def begin(status: Status) -> None:
        # Until now, Ctrl-C ended the wait for the source at once.
        stop.deferring = True
        if monitor:
            url = page.enter_context(monitor_process(str(status.endpoint), arguments.get("keys")))
            note(f"The monitor is at {url}")
            open_page(url)
        if path:
            simulated = "simulated " if status.simulated else ""
            channels = f"{len(status.channels)} {simulated}channels"
            note(f"Recording {channels} at {status.sfreq:g} Hz to {path}. Ctrl-C stops.")

    def on_message(message: Message) -> None:
        nonlocal latest
        if isinstance(message, Status):
            if latest is None:
                begin(message)
            elif only_record and message.state == "stalled" and latest.state != "stalled":
                warn(f"No samples are coming from {message.source}.")
            latest = message
        view(message)

    with ExitStack() as page:
        with (
            interruptible(deferring=False) as stop,
            native_log_set_aside(),
            in_background(stop, live),
        ):
            try:
                with viewer(as_json, "the source", lines=not only_record) as view:
                    run(source, stop=stop, on_message=on_message, **arguments)
            finally:
                if latest and only_record:
                    say(f"{path}: {_contents(latest)}.")
                elif latest and path:
                    note(f"The recording is saved in {path}: {_contents(latest)}.")
        if monitor and interactive():
            with suppress(KeyboardInterrupt):
                note("The run has ended. The monitor stays until you press Ctrl-C.")
                while True:
                    time.sleep(1)


def _contents(status: Status) -> str:
    recorded = status.recorded or 0
    if recorded < status.samples.received:
        seconds = recorded / status.sfreq
        return f"{seconds:.1f} s, of the {status.stream_time:.1f} s that were received"
    return (
        f"{status.stream_time:.1f} s, {sum(status.markers.values())} markers "
        f"({sum(status.lost_markers.values())} lost), {sum(status.gaps.values())} gaps "
        f"({status.samples.lost} samples lost)"
    )


@contextmanager
def native_log_set_aside() -> Iterator[None]:
    """Hold back what liblsl and BrainFlow print, which would tear the panel or block on a pipe.

    Afterwards, the last few lines that were more than routine are printed.
    """
    descriptors = [_STDERR] if results() is sys.__stdout__ else [_STDOUT, _STDERR]
    sys.stderr.flush()
    with tempfile.TemporaryFile() as log:
        own = os.fdopen(os.dup(_STDERR), "w", 1, sys.stderr.encoding, "backslashreplace")
        for descriptor in descriptors:
            os.dup2(log.fileno(), descriptor)
        try:
            with redirect_stderr(own if sys.stderr is sys.__stderr__ else sys.stderr):
                yield
        finally:
            for descriptor in descriptors:
                os.dup2(own.fileno(), descriptor)
            with suppress(OSError):  # A terminal that has been closed takes nothing more.
                own.close()
            if log.seek(max(0, log.seek(0, os.SEEK_END) - _TAIL_BYTES)):
                log.readline()  # It may have been cut.
            lines = log.read().decode(errors="replace").splitlines()
            for line in [text for text in lines if not _ROUTINE.search(text)][-_MOST_LINES:]:
                note(f"Logged during the run: {line.strip()}")
