"""Confines every test, and every process that it starts, to this machine and to scratch folders."""

import ctypes
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from hypothesis import HealthCheck, settings

from neuroverdict.base.loopback import LOOPBACK

SCRATCH = Path(tempfile.mkdtemp(prefix="neuroverdict-tests-"))
(SCRATCH / "lsl.cfg").write_text(LOOPBACK + "[log]\nlevel = -2\n")
os.environ.update(
    LSLAPICFG=str(SCRATCH / "lsl.cfg"),
    NEUROVERDICT_CACHE=str(SCRATCH / "cache"),
    SDL_VIDEODRIVER="dummy",
    SDL_AUDIODRIVER="dummy",
    PYTHONIOENCODING="utf-8",
    OPENBLAS_NUM_THREADS="1",
    OMP_NUM_THREADS="1",
)

# A shell's background job ignores Ctrl-C, and so would every command that a test interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Under `nohup`, the same holds for a closed terminal. A handler, unlike ignoring, is not inherited.
if os.name == "posix" and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)

if sys.platform == "win32":
    # Wine starts its desktop for the first process that needs one, and the desktop would then keep
    # that process's pipes open. So it is started here, and not by a command whose output is read.
    ctypes.windll.user32.GetDesktopWindow()

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_unconfigure():
    shutil.rmtree(SCRATCH, ignore_errors=True)
