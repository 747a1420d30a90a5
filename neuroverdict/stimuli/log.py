"""Where a presentation's markers go: an LSL stream, and a BIDS events table."""

from collections import Counter
from pathlib import Path
from typing import Any

from neuroverdict.base.errors import InputError


class MarkerLog:
    """Each row reaches the file at once, so an interrupted run keeps all that it presented."""

    def __init__(self, outlet: Any, path: Path, overwrite: bool, origin: float) -> None:
        self.counts: Counter[str] = Counter()
        self.unheard = 0
        self._outlet, self._path, self._origin = outlet, path, origin
        try:
            self._file = path.open("wb" if overwrite else "xb", buffering=0)
        except OSError as error:
            raise self._refusal(error) from error
        self._write("onset\tduration\ttrial_type\tlsl_time\n")

    def send(self, label: str, stamp: float, duration: float) -> None:
        """Send a marker with `stamp`, in LSL time, and add its row to the table."""
        self._outlet.push_sample([label], stamp)
        self.counts[label] += 1
        self.unheard += not self._outlet.have_consumers()
        self._write(f"{stamp - self._origin:.6f}\t{duration:g}\t{label}\t{stamp:.6f}\n")

    def close(self) -> None:
        """Close the table. The outlet stays open."""
        self._file.close()

    def _write(self, line: str) -> None:
        try:
            self._file.write(line.encode())
        except OSError as error:
            self.close()
            raise self._refusal(error) from error

    def _refusal(self, error: OSError) -> InputError:
        return InputError(
            f"Cannot write {self._path}: {error.strerror}. Free space, or choose another --out."
        )
