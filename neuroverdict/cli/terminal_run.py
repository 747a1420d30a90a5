"""Runs in a terminal, for `run`, `record` and `demo`: the view, Ctrl-C and the monitor."""

import time
from contextlib import ExitStack, suppress
from typing import Any

from neuroverdict.acquisition.kinds import LIVE, list_sources, source_kind
from neuroverdict.base.errors import InputError, import_extra
from neuroverdict.base.interrupts import interruptible
from neuroverdict.base.output import interactive
from neuroverdict.cli.console import in_background, note, open_page, say, warn
from neuroverdict.cli.native_log import native_log_set_aside
from neuroverdict.cli.view import viewer
from neuroverdict.inference.display import PREVIEW
from neuroverdict.inference.messages import Message, Status
from neuroverdict.inference.run import run
from neuroverdict.monitor.server import monitor_process

_WORK = ("model", "detect", "epochs", "features", "frequencies", "settings", "table")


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
            channels = f"{len(status.channels)} {'simulated ' * status.simulated}channels"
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
