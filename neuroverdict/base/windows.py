"""Where Windows differs: file names, private files and the console.

On other systems these functions find no fault and do nothing.
"""

import ctypes
import functools
import signal
import sys
import time
from pathlib import Path

_CTRL_CLOSE_EVENT = 2
_PROTECTED_DACL = 0x80000004
# Full access for the owner, the system and administrators, and nothing inherited.
_OWNER_ONLY = "D:P(A;;FA;;;OW)(A;;FA;;;SY)(A;;FA;;;BA)"


def has_reserved_name(path: Path) -> bool:
    """Whether this system would refuse, change or hide the last name in `path`."""
    reserved = False
    if sys.platform == "win32" and path.name:
        from pathvalidate import is_valid_filename

        reserved = not is_valid_filename(path.name, platform="windows")
    return reserved


def keep_private(path: Path) -> bool:
    """Do for a file what mode 0o600 does elsewhere. False if its disk has no access control."""
    done = True
    if sys.platform == "win32":
        security, descriptor = ctypes.windll.advapi32, ctypes.c_void_p()
        done = security.ConvertStringSecurityDescriptorToSecurityDescriptorW(
            _OWNER_ONLY, 1, ctypes.byref(descriptor), None
        ) and security.SetFileSecurityW(str(path), _PROTECTED_DACL, descriptor)
        ctypes.windll.kernel32.LocalFree(descriptor)
    return bool(done)


def ignore_ctrl_c(ignored: bool) -> None:
    """Set whether Ctrl-C is ignored. Unlike `signal.SIG_IGN`, new processes inherit this."""
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, ignored)


@functools.cache
def delay_console_close() -> object:
    """Let a handler of SIGBREAK finish its work when the console window is closed.

    Windows ends the process as soon as its console handler returns, or after five seconds. Python's
    own handler returns at once. The result is the new one, which the cache keeps alive.
    """
    handler = None
    if sys.platform == "win32":

        def on_event(event: int) -> bool:
            if event == _CTRL_CLOSE_EVENT and callable(signal.getsignal(signal.SIGBREAK)):
                signal.raise_signal(signal.SIGBREAK)
                time.sleep(60)  # This is a thread of its own, and ends with the process.
            return False

        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(on_event)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
    return handler
