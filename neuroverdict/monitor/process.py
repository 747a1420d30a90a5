"""A monitor in a process of its own, so that it cannot slow the run that started it."""

import os
import re
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from neuroverdict.base.errors import InputError

_START_SECONDS = 60.0
_STOP_SECONDS = 15.0


@contextmanager
def child_process(module: str, *arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    """Run a module that ends when its standard input closes, as it does however this one ends."""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        # Ctrl-C is for the run, which then ends the child in good order.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    ) as child:
        try:
            yield child
        finally:
            assert child.stdin
            child.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                child.wait(_STOP_SECONDS)
            child.kill()


@contextmanager
def monitor_process(endpoint: str, keys: Path | None) -> Iterator[str]:
    """Yield the URL once the page is served and the run at `endpoint` has been heard."""
    # A run that listens on every interface is reached on loopback.
    endpoint = re.sub(r"//0\.0\.0\.0:", "//127.0.0.1:", endpoint).replace("//[::]:", "//[::1]:")
    arguments = [endpoint, *([str(keys)] if keys else [])]
    with child_process("neuroverdict.monitor.child", *arguments) as child:
        yield _await_url(child, endpoint)


def _await_url(child: subprocess.Popen[bytes], endpoint: str) -> str:
    assert child.stdout
    patience = threading.Timer(_START_SECONDS, child.kill)
    patience.start()
    try:
        line = child.stdout.readline().decode(errors="replace").strip()
    finally:
        patience.cancel()
    if not line.startswith("http://"):
        cause = line or f"It heard nothing from {endpoint}. Check the endpoint and the keys."
        raise InputError(f"The monitor did not start. {cause}")
    return line
