"""A simulated LSL amplifier, for scripts whose traffic must stay on this machine."""

import os
import socket
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pylsl

from neuroverdict.base.loopback import LOOPBACK, QUIET


@contextmanager
def confined() -> Iterator[Path]:
    """A scratch folder. Meanwhile LSL stays on loopback, here and in every process started."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "lsl.cfg")
        path.write_text(LOOPBACK + QUIET)
        os.environ["LSLAPICFG"] = str(path)
        pylsl.set_config_content(LOOPBACK + QUIET)
        yield Path(folder)


def free_endpoint() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def eeg_outlet(name: str, labels: Sequence[str], sfreq: float) -> pylsl.StreamOutlet:
    """It takes rows of float32 microvolts."""
    info = pylsl.StreamInfo(name, "EEG", len(labels), sfreq, "float32", name)
    info.set_channel_labels(list(labels))
    info.set_channel_types("eeg")
    info.set_channel_units("microvolts")
    return pylsl.StreamOutlet(info)
