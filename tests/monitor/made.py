"""Messages for the monitor's tests: those of real runs, and a few made by hand."""

import json
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import mne
import numpy as np
from msgspec.structs import replace

from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.api.run import run
from neuroverdict.inference import wire
from neuroverdict.inference.display import Display
from neuroverdict.inference.messages import (
    EvidenceCount,
    Features,
    Signal,
    Spectrum,
    Status,
    TimeFrequency,
    Verdict,
)
from neuroverdict.inference.pipeline import StreamPipeline
from neuroverdict.inference.plan import Plan
from neuroverdict.inference.stages.features import KINDS
from neuroverdict.monitor.panels import View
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


def drawn(relay, channel="", **view):
    return relay.changes(View(channel, **view), {})


def watched(source, **options):
    """What a run that was asked for nothing publishes while a monitor is subscribed."""
    added = []
    with closing(open_source(source, SourceOptions(**options))) as opened:
        pipeline = StreamPipeline(opened.info, Plan())
        Display(pipeline).switch(True)
        for event in opened.events():
            added += [m for m in pipeline.process(event) if not isinstance(m, Status)]
    status = messages_of(source, features=(), options=SourceOptions(**options))[-1]
    return [*(replace(wire.decode(wire.encode(m)), run=status.run) for m in added), status]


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


def choices(count=9, steps=40, run=""):
    """A decoder's verdicts as the candidate `5` takes the lead."""
    names = [str(number) for number in range(1, count + 1)]
    found = []
    for step in range(1, steps + 1):
        odds = np.array([1.15**step if name == "5" else 1.0 for name in names])
        shares = dict(zip(names, (odds / odds.sum()).tolist(), strict=True))
        counts = replace(evidence(step), unit="epochs")
        own = {"probability": shares["5"], "probabilities": shares, "decided": shares["5"] >= 0.9}
        usual = {"method": "decoder", "label": "5", "positive": "5", "threshold": 0.9, "run": run}
        found.append(verdict(stream_time=1.5 * step, evidence=counts, **own, **usual))
    return found


def pink(names, seconds, seed=0):
    """Noise at 128 Hz whose power falls as 1/f, so that its highest bin is the lowest."""
    white = np.fft.rfft(np.random.default_rng(seed).standard_normal((len(names), seconds * 128)))
    return 1e-5 * np.fft.irfft(white / np.sqrt(np.maximum(np.linspace(0, 64, white.shape[1]), 1)))


def get(url, path="/", **headers):
    """The status, the headers and the first line."""
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request("GET", path, headers=headers)
        with connection.getresponse() as response:
            return response.status, response.headers, response.readline()


def first_event(url):
    return json.loads(get(url, "/events")[2].removeprefix(b"data: "))


def window(number, channels, sfreq=128):
    freqs, start = [float(f) for f in range(1, 41)], number / 2

    def power(columns):
        times = (start + np.arange(columns) / 32).tolist()
        return TimeFrequency(freqs=freqs, times=times, power=np.ones((channels, 40, columns), "f4"))

    data = np.zeros((channels, sfreq // 2), "f4")
    data[:, 7] = 1
    return Features(
        stream_time=start + 1,
        channels=[f"E{row}" for row in range(channels)],
        fault=None,
        signal=Signal(start=start, sfreq=sfreq, data=data, markers=[(start, "x" * 4096)]),
        welch=Spectrum(freqs=freqs, power=np.ones((channels, 40), "f4")),
        stockwell=power(32),
        wavelet=power(16),
    )
