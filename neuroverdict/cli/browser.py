"""Opens the monitor for someone who is at this machine's screen."""

import os
import sys
import webbrowser
from threading import Thread

from neuroverdict.base.output import interactive


def open_page(url: str) -> None:
    """Open a browser, unless this is a script, a remote login or a machine without a desktop."""
    # Without a desktop, `webbrowser` would start a text browser in the run's own terminal.
    desktop = sys.platform in ("win32", "darwin") or {"DISPLAY", "WAYLAND_DISPLAY"} & {*os.environ}
    if interactive() and desktop and "SSH_CONNECTION" not in os.environ:
        # Some browsers return only when they are closed.
        Thread(target=webbrowser.open, args=(url,), daemon=True).start()
