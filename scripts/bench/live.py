"""A real-time LSL stream of 64 channels at 512 Hz, into another process and out on ZeroMQ."""

import json
import secrets
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
import psutil
import pylsl
import zmq

import neuroverdict as nv
from scripts.bench.tools import NAMES, SFREQ, noise, noise_model, report, require_agreement
from scripts.loopback import confined, eeg_outlet, free_endpoint

_WARM_UP_SECONDS = 3


@dataclass(frozen=True)
class Trial:
    latencies: np.ndarray
    """Milliseconds from the push of a chunk to the arrival of the verdict that it completed."""
    cpu: float
    megabytes: float


def _trial(contender: str | Path, hop: int, chunk: int, seconds: float) -> Trial:
    """`contender` is the name of a peer loop, or one of our models."""
    name, endpoint = f"bench-{secrets.token_hex(4)}", free_endpoint()
    command: Sequence[object] = ["scripts.bench.peers", contender, name, endpoint, hop]
    if isinstance(contender, Path):
        command = [
            "neuroverdict",
            "run",
            f"lsl:{name}",
            "--model",
            contender,
            "--publish",
            endpoint,
        ]
    rows = np.ascontiguousarray(noise(round((seconds + _WARM_UP_SECONDS) * SFREQ)).T * 1e6, "f4")
    outlet = eeg_outlet(name, NAMES, SFREQ)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with (
        psutil.Popen([sys.executable, "-m", *map(str, command)], **quiet) as child,
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
    ):
        try:
            socket.subscribe("verdict")
            socket.connect(endpoint)
            if not outlet.wait_for_consumers(60):
                raise SystemExit(f"{contender} did not connect.")
            time.sleep(3)  # For it to finish its set-up, of which the peers give no sign.
            trial, last = _stream(outlet, socket, child, rows, chunk)
        finally:
            child.kill()
    _check(contender, rows[: round(last["stream_time"] * SFREQ)], last["score"])
    return trial


def _stream(
    outlet: pylsl.StreamOutlet,
    socket: zmq.Socket,
    child: psutil.Popen,
    rows: np.ndarray,
    chunk: int,
) -> tuple[Trial, dict]:
    pushed, latencies, last = [], [], {}
    start, first_stamp = time.perf_counter(), pylsl.local_clock()
    for at in range(0, len(rows), chunk):
        if at == _WARM_UP_SECONDS * SFREQ:
            latencies.clear()
            child.cpu_percent()
        pushed.append(time.perf_counter())
        outlet.push_chunk(rows[at : at + chunk], first_stamp + (at + chunk - 1) / SFREQ)
        while (wait := start + (at + chunk) / SFREQ - time.perf_counter()) > 0:
            if socket.poll(max(1, int(wait * 1000))):
                text, arrived = socket.recv_multipart()[1], time.perf_counter()
                last = json.loads(text)
                latencies.append(
                    arrived - pushed[(round(last["stream_time"] * SFREQ) - 1) // chunk]
                )
    return Trial(
        1000 * np.array(latencies), child.cpu_percent(), child.memory_info().rss / 1e6
    ), last


def _check(contender: str | Path, rows: np.ndarray, score: float) -> None:
    """Ours must give the score that the same samples give offline, and mne-lsl their power."""
    if isinstance(contender, Path):
        info = mne.create_info(list(NAMES), SFREQ, "eeg")
        offline = nv.run(
            mne.io.RawArray(rows.T.astype(float) * 1e-6, info, verbose="error"), contender
        )
        require_agreement("our offline score", np.array(score), np.array(offline.score), 1e-6)
    elif contender != "bare":
        require_agreement("the noise's density", np.array(score), rows.var() / (SFREQ / 2), 0.25)


def _contenders(folder: Path, **settings: object) -> dict[str, str | Path]:
    contenders: dict[str, str | Path] = {
        "bare transport": "bare",
        "mne-lsl, polling each 1 ms": "polling",
        "mne-lsl, spinning": "spinning",
    }
    for method in ("coherence-kpls", "riemann"):
        contenders[f"ours, {method}"] = path = folder / f"{method}.nvm"
        noise_model(method, **settings).save(path)
    return contenders


def latency() -> None:
    """2,000 updates each, one for every chunk of 32 samples. Models use all 64 channels."""
    medians = {}
    with confined() as folder:
        for name, contender in _contenders(folder, overlap=1 - 32 / SFREQ).items():
            found = _trial(contender, hop=32, chunk=32, seconds=2000 * 32 / SFREQ).latencies
            medians[name], worst = np.median(found), np.quantile(found, 0.99)
            report(f"{name}, {len(found)} updates", f"{medians[name]:.2f} ms, p99 {worst:.2f} ms")
    best = min(median for name, median in medians.items() if name.startswith("mne-lsl"))
    for name in (name for name in medians if name.startswith("ours")):
        report(name, f"{medians[name] / best:.2f} of the better mne-lsl median")


def load() -> None:
    """processor time and memory over 30 s, with an update every 0.4 s."""
    with confined() as folder:
        contenders = _contenders(folder, overlap=0.6)
        del contenders["mne-lsl, spinning"]
        for chunk in (32, 8, 1):
            for name, contender in contenders.items():
                trial = _trial(contender, hop=205, chunk=chunk, seconds=30)
                found = f"{trial.cpu:.1f}% of a core, {trial.megabytes:.0f} MB"
                report(f"{name}, {chunk} samples a push", found)
