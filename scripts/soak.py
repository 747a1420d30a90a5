"""A live run under abuse, on loopback: python3 scripts/dev.py soak [MINUTES], by default 10.

A simulated 64-channel LSL amplifier with markers is killed and restarted five times, while the run
records, and a subscriber never reads. The script fails unless every sample is accounted for and
memory stays flat.
"""

import json
import secrets
import subprocess
import sys
import time
from itertools import pairwise
from pathlib import Path

import msgspec
import numpy as np
import psutil
import pylsl
import pyxdf
import zmq

import neuroverdict as nv
from scripts.bench.tools import NAMES, SFREQ, noise_model, report
from scripts.loopback import confined, eeg_outlet, free_endpoint

RESTARTS = 5
CHUNK = 32
MARKER_EVERY = 8 * CHUNK
OUTAGE_SECONDS = 3


def amplifier(name: str, origin: float, seconds: float) -> None:
    """Sample n is taken at origin + n / rate, whoever listens. Its last channel holds n."""
    signal = eeg_outlet(name, [*NAMES, "Counter"], SFREQ)
    markers = pylsl.StreamOutlet(
        pylsl.StreamInfo(f"{name}-markers", "Markers", 1, 0, "string", name + "m")
    )
    first = int((pylsl.local_clock() - origin) * SFREQ) // CHUNK * CHUNK
    rng = np.random.default_rng(first)
    for at in range(first, first + int(seconds * SFREQ), CHUNK):
        time.sleep(max(0.0, origin + (at + CHUNK) / SFREQ - pylsl.local_clock()))
        rows = np.c_[rng.normal(0, 10, (CHUNK, len(NAMES))), at + np.arange(CHUNK)]
        rows[:, 0] += 500 * (at % (20 * SFREQ) == 0)  # Now and then, something to reject.
        signal.push_chunk(rows.astype(np.float32), origin + (at + CHUNK - 1) / SFREQ)
        if at % MARKER_EVERY == 0:
            markers.push_sample([str(at)], origin + at / SFREQ)


def abuse(folder: Path, seconds: float) -> list[float]:
    """Leave the run's recording and messages in `folder`, and return its memory by the second."""
    name, endpoint, origin = f"soak-{secrets.token_hex(4)}", free_endpoint(), pylsl.local_clock()
    noise_model("coherence-kpls").save(folder / "m.nvm")
    command = [sys.executable, "-m", "neuroverdict", "run", f"lsl:{name}", "--timeout", "15"]
    command += ["--model", str(folder / "m.nvm"), "--record", str(folder / "r.xdf")]
    command += ["--features", "stockwell", "--publish", endpoint]
    sender = [sys.executable, "-m", "scripts.soak", name, str(origin), str(seconds)]
    memory = []
    with (
        psutil.Popen(command, stdout=subprocess.DEVNULL) as run,
        nv.Subscriber(endpoint, topics=["status"]) as statuses,
        zmq.Context() as context,
        context.socket(zmq.SUB) as stuck,
        (folder / "status.jsonl").open("wb") as log,
    ):

        def watch(duration: float) -> None:
            end = time.monotonic() + duration
            while time.monotonic() < end and not statuses.ended:
                if status := statuses.receive(1):
                    log.write(msgspec.json.encode(status) + b"\n")
                    if status.state == "streaming":
                        memory.append(run.memory_info().rss / 1e6)

        try:
            stuck.rcvhwm = 1
            stuck.subscribe("")
            stuck.connect(endpoint)
            for _ in range(RESTARTS + 1):
                with subprocess.Popen(sender) as process:
                    watch(seconds / (RESTARTS + 1) - OUTAGE_SECONDS)
                    process.kill()
                watch(OUTAGE_SECONDS)
            watch(60)
            run.wait(30)
        finally:
            if run.poll() is None:
                run.kill()
    return memory


def audit(folder: Path, memory: list[float]) -> bool:
    """Print what the run and its recording counted, and say whether the two add up."""
    statuses = [json.loads(line) for line in (folder / "status.jsonl").read_bytes().splitlines()]
    last, gaps = statuses[-1], sum(statuses[-1]["gaps"].values())
    samples = last["samples"]
    found, _ = pyxdf.load_xdf(folder / "r.xdf", dejitter_timestamps=False)
    streams = {stream["info"]["type"][0]: stream for stream in found}
    eeg, markers = streams["EEG"], streams["Markers"]
    counter = np.round(eeg["time_series"][:, -1] * 1e6).astype(int)
    placed = counter[np.searchsorted(eeg["time_stamps"], markers["time_stamps"] - 1e-6)]
    labels = [int(label) for (label,) in markers["time_series"]]
    unmarked = np.sum(counter % MARKER_EVERY == 0) - len(labels)
    tails = samples["received"] - samples["scored"] - samples["rejected"]
    states = [status["state"] for status in statuses]
    stalls = sum(pair == ("streaming", "stalled") for pair in pairwise(states))
    middle, late = (max(part) for part in np.array_split(memory, 3)[1:])
    checks = {
        f"{samples['received']} samples received, and recorded once each": (
            len(set(counter)) == len(counter) == samples["received"]
        ),
        f"{samples['lost']} reported lost, in {gaps} gaps": (
            samples["lost"] == np.ptp(counter) + 1 - len(counter) and gaps >= RESTARTS
        ),
        f"{samples['scored']} scored, {samples['rejected']} rejected, {tails} short of a window": (
            samples["rejected"] > 0 and 0 <= tails < (gaps + 1) * SFREQ
        ),
        f"{len(labels)} markers, each on its own sample": placed.tolist() == labels,
        f"{unmarked} markers sent while reconnecting": 0 <= unmarked <= 6 * (RESTARTS + 1),
        f"{stalls} stalls reported": stalls >= RESTARTS + 1,
        "the stuck subscriber reported": any("too slow" in text for text in last["warnings"]),
        f"peak memory {middle:.0f} MB in the middle third, {late:.0f} MB in the last": (
            late < 1.03 * middle
        ),
        "a final verdict recorded": json.loads(streams["Verdicts"]["time_series"][-1][0])["final"],
    }
    for what, passed in checks.items():
        report(what, "ok" if passed else "FAILED")
    return all(checks.values())


if __name__ == "__main__":
    if len(sys.argv) == 4:
        amplifier(sys.argv[1], *map(float, sys.argv[2:]))
    else:
        minutes = float(sys.argv[1]) if sys.argv[1:] else 10
        if not 5 <= minutes <= 600:
            sys.exit(
                "Give from 5 to 600 minutes. The stuck subscriber's queue takes up to 2 to fill."
            )
        with confined() as scratch:
            sys.exit(not audit(scratch, abuse(scratch, 60 * minutes)))
