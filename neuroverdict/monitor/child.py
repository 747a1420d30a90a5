"""What `monitor_process` starts. It answers with one line: the URL, or why there is none."""

import os
import sys
import threading
from contextlib import suppress
from pathlib import Path

from neuroverdict.base.errors import InputError
from neuroverdict.monitor.server import serve


def _answer(line: str) -> None:
    with suppress(OSError):
        os.write(sys.stdout.fileno(), f"{line}\n".encode(errors="replace"))


def main(endpoint: str, keys: str | None = None) -> None:
    """Serve the run at `endpoint` until standard input closes."""
    stop = threading.Event()

    def await_parent() -> None:
        with suppress(OSError):
            os.read(sys.stdin.fileno(), 1)
        stop.set()

    # Only once all is imported: on Windows, loading a library can wait for a read of stdin.
    watcher = threading.Thread(target=await_parent, daemon=True)
    try:
        serve(
            endpoint,
            0,
            Path(keys) if keys else None,
            stop,
            on_serving=lambda _: watcher.start(),
            on_subscribed=_answer,
            drain_seconds=5.0,
        )
    except InputError as error:
        _answer(str(error))


if __name__ == "__main__":
    main(*sys.argv[1:])
