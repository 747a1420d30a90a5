"""Messages for the monitor's tests: those of real runs, and a few made by hand."""

import mne
import numpy as np

from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.inference import wire
from neuroverdict.inference.messages import EvidenceCount, Verdict
from neuroverdict.inference.run import run
from neuroverdict.inference.stages.features import KINDS
from neuroverdict.monitor.relay import Relay


def raw_of(data, names, sfreq, kind="eeg", markers=()):
    raw = mne.io.RawArray(data, mne.create_info(list(names), sfreq, kind), verbose=False)
    if markers:
        onsets, labels = zip(*markers, strict=True)
        raw.set_annotations(mne.Annotations(onsets, 0, labels))
    return raw


def messages_of(source, **arguments):
    """All that a monitor would receive of a run."""
    messages = []
    arguments = {"features": KINDS, "options": SourceOptions(speed=None)} | arguments
    run(source, on_message=lambda m: messages.append(wire.decode(wire.encode(m))), **arguments)
    return messages


def fed(messages):
    relay = Relay("tcp://127.0.0.1:1")
    for message in messages:
        relay.add(message)
    return relay


def unpack(packed):
    codes = np.frombuffer(packed["codes"], "<u2").reshape(-1, packed["columns"])
    return np.where(codes == 0xFFFF, np.nan, packed["low"] + codes * packed["step"])


def evidence(accepted=1, **reasons):
    rejected = sum(reasons.values())
    return EvidenceCount(
        accepted=accepted, rejected=rejected, seconds=accepted, reasons=reasons, conditions={}
    )


def verdict(**fields):
    usual = {
        "stream_time": 1.0,
        "method": "riemann",
        "label": "patient",
        "positive": "patient",
        "probability": 0.75,
        "score": 1.0,
        "decided": False,
        "evidence": evidence(),
        "simulated": False,
    }
    return Verdict(**usual | fields)
