"""Where a presentation's markers go: an LSL stream, and a BIDS events table."""

import csv
import io
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from neuroverdict.acquisition.tables.table import as_text
from neuroverdict.base.errors import InputError
from neuroverdict.stimuli.schedule import LATE

Send = Callable[[str, float], bool | None]
"""Takes a marker's label and its LSL time, and returns False if nothing listens."""


class MarkerLog:
    """Each row reaches the file at once, so an interrupted run keeps all that it presented."""

    def __init__(self, send: Send, path: Path, overwrite: bool, origin: float) -> None:
        self.counts: Counter[str] = Counter()
        self.unheard = 0
        self._send, self._path, self._origin = send, path, origin
        try:
            self._file = path.open("wb" if overwrite else "xb", buffering=0)
        except OSError as error:
            raise self._refusal(error) from error
        self._write("onset", "duration", "trial_type", "lsl_time", "late", "file")

    def send(
        self, label: str, stamp: float, duration: float = 0, late: float = 0, file: str = ""
    ) -> None:
        """Send the marker of a stimulus or a button press. `stamp` is in LSL time.

        A stimulus that began `late` seconds late keeps its label, and a second marker follows it.
        """
        self.unheard += self._send(label, stamp) is False
        self.counts[label] += 1
        self._add_row(label, stamp, duration, late, file)
        if late:
            self.remark(LATE, stamp)

    def remark(self, label: str, stamp: float) -> None:
        """Send a marker on the presentation itself, which is not counted."""
        self._send(label, stamp)
        self._add_row(label, stamp, 0, 0, "")

    def close(self) -> None:
        """Close the table."""
        self._file.close()

    def _add_row(self, label: str, stamp: float, duration: float, late: float, file: str) -> None:
        onset, delay = f"{stamp - self._origin:.6f}", f"{late:.3f}" if late else "n/a"
        self._write(onset, f"{duration:g}", label, f"{stamp:.6f}", delay, file or "n/a")

    def _write(self, *cells: str) -> None:
        line = io.StringIO()
        csv.writer(line, delimiter="\t", lineterminator="\n").writerow(map(as_text, cells))
        try:
            self._file.write(line.getvalue().encode(errors="replace"))
        except OSError as error:
            self.close()
            raise self._refusal(error) from error

    def _refusal(self, error: OSError) -> InputError:
        return InputError(
            f"Cannot write {self._path}: {error.strerror}. Free space, or choose another --out."
        )
