"""Runs in a terminal, for `run` and `demo`: the view, Ctrl-C and the monitor."""

import threading
import time
from contextlib import ExitStack, suppress
from typing import Any

from neuroverdict.base.errors import InputError, import_extra
from neuroverdict.cli.browser import interactive, open_page
from neuroverdict.cli.console import interruptible, note
from neuroverdict.cli.view import viewer
from neuroverdict.inference.display import PREVIEW
from neuroverdict.inference.messages import Message, Status
from neuroverdict.inference.run import run
from neuroverdict.monitor.process import monitor_process

_WORK = ("model", "detect", "epochs", "features", "settings", "table")


def check_monitor(publish: str) -> None:
    """Refuse, before any long work, a `--monitor` that could not start."""
    import_extra("starlette", "monitor")
    import_extra("uvicorn", "monitor")
    if publish == "off":
        raise InputError("The monitor follows what is published. Leave out --publish off.")


def run_in_terminal(source: Any, *, as_json: bool, monitor: bool, **arguments: Any) -> None:
    """Call `run` with `arguments`. A run that was asked for nothing shows its band powers."""
    if not (as_json or any(arguments.get(key) for key in _WORK)):
        arguments["features"] = PREVIEW
    stop = threading.Event()
    with ExitStack() as page:
        with ExitStack() as stack:
            view = stack.enter_context(viewer(as_json, "the source"))

            def on_message(message: Message) -> None:
                if isinstance(message, Status) and message.seq == 1:
                    if monitor:
                        process = monitor_process(str(message.endpoint), arguments.get("keys"))
                        url = page.enter_context(process)
                        note(f"The monitor is at {url}")
                        open_page(url)
                    # Until now, Ctrl-C ended the wait for the source at once.
                    stack.enter_context(interruptible(stop))
                view(message)

            run(source, stop=stop, on_message=on_message, **arguments)
        if monitor and interactive():
            with suppress(KeyboardInterrupt):
                note("The run has ended. The monitor stays until you press Ctrl-C.")
                while True:
                    time.sleep(1)
