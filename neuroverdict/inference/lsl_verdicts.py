"""Verdicts as an LSL stream of JSON strings, which LabRecorder can capture beside the signal."""

import time

import msgspec

from neuroverdict.acquisition.live.liblsl import marker_outlet
from neuroverdict.inference.messages import Message, Verdict

_PARTING_SECONDS = 0.5


class VerdictOutlet:
    """Sends each verdict's JSON as an LSL marker, so that LabRecorder can keep it."""

    def __init__(self, name: str, local: bool) -> None:
        self._outlet = marker_outlet(name, local=local, kind="Verdicts")

    def send(self, message: Message) -> None:
        if isinstance(message, Verdict):
            self._outlet.push_sample([msgspec.json.encode(message).decode()])

    def close(self) -> None:
        # LSL has no acknowledgement, and an outlet drops what it has not yet sent.
        if self._outlet.have_consumers():
            time.sleep(_PARTING_SECONDS)
        del self._outlet
