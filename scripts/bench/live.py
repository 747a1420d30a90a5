"""A real-time LSL stream of 64 channels at 512 Hz, into another process and out on ZeroMQ."""

import argparse
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import neuroverdict as nv
from scripts.bench.contender import Contender
from scripts.bench.tools import SFREQ, noise_model, noise_recording, report
from scripts.loopback import confined

_BARE, _POLLING, _SPINNING = "bare transport", "mne-lsl, polling", "mne-lsl, spinning"
_CHUNK = 32
_ROUND_SECONDS = 1.25
_SETTLING = 3
"""The first updates of a round are left out, as the process has only just been woken."""


def _saved(folder: Path, method: str, **settings: object) -> Path:
    path = folder / f"{method}.nvm"
    noise_model(method, **settings).save(path)
    return path


def _in_turn(contenders: dict[str, Contender]) -> Iterator[tuple[str, Contender]]:
    """Those who wait get a push now and then, or they would go looking for a lost stream."""
    for turn in contenders.items():
        for contender in contenders.values():
            contender.stream(_CHUNK / SFREQ, _CHUNK, speed=6)
        yield turn


def latency() -> None:
    """from a push of 32 samples to the message that it completes. Models use all 64 channels."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--rounds", type=int, default=16)
    rounds = parser.parse_args().rounds
    with confined() as folder, ExitStack() as stack:
        overlap = 1 - _CHUNK / SFREQ
        riemann = _saved(folder, "riemann", overlap=overlap)
        decoder = folder / "decoder.nvm"
        nv.train_decoder(noise_recording(90), {"target": "2", "other": "1"}).save(decoder)
        loops = {
            _BARE: ("bare", {}),
            _POLLING: ("polling", {}),
            _SPINNING: ("spinning", {}),
            "coherence-kpls": (_saved(folder, "coherence-kpls", overlap=overlap), {}),
            "riemann": (riemann, {}),
            "riemann, a channel dead": (riemann, {"dead": "Cz"}),
            "erp-linear": (_saved(folder, "erp-linear", events="1,2"), {"markers": True}),
            "decoder": (decoder, {"markers": True, "topic": "trial"}),
        }
        contenders = {n: Contender(stack, loop, _CHUNK, **how) for n, (loop, how) in loops.items()}
        # The one that spins is put to sleep first.
        for name in sorted(contenders, key=lambda name: name != _SPINNING):
            contenders[name].warm_up()
        found: dict[str, list[float]] = {name: [] for name in contenders}
        for _ in range(rounds):
            for name, contender in _in_turn(contenders):
                found[name] += contender.stream(_ROUND_SECONDS, _CHUNK)[_SETTLING:]
        for contender in contenders.values():
            contender.check()
    medians = {name: np.median(latencies) for name, latencies in found.items()}
    print("\n| Loop | Median (ms) | 99th percentile | Ratio to polling |")
    for name, median in medians.items():
        worst, ratio = np.quantile(found[name], 0.99), median / medians[_POLLING]
        print(f"| {name} | {median:.2f} | {worst:.1f} | {ratio:.2f} |")
    report("updates timed for each, at least", str(min(map(len, found.values()))))


def load() -> None:
    """processor time and memory, with an update every 0.4 s, over three rounds of 2 s."""
    with confined() as folder, ExitStack() as stack:
        loops: dict[str, str | Path] = {_BARE: "bare", _POLLING: "polling"}
        loops |= {m: _saved(folder, m, overlap=0.6) for m in ("coherence-kpls", "riemann")}
        contenders = {name: Contender(stack, loop, 205) for name, loop in loops.items()}
        for contender in contenders.values():
            contender.warm_up()
        print(f"\n| Samples a push | {' | '.join(contenders)} |")
        for chunk in (32, 8, 1):
            rounds = [[_share(c, chunk) for _, c in _in_turn(contenders)] for _ in range(3)]
            shares = np.median(rounds, axis=0)
            cells = (f"{share:.1%}" for share in shares)
            print(f"| {chunk} | {' | '.join(cells)} |", flush=True)
        memory = (f"{c.process.memory_info().rss / 1e6:.0f} MB" for c in contenders.values())
        print(f"| Memory | {' | '.join(memory)} |\n")
        for contender in contenders.values():
            contender.check()


def _share(contender: Contender, chunk: int) -> float:
    """Of one core."""
    contender.stream(0.125, chunk)
    before, start = contender.processor_seconds(), time.perf_counter()
    contender.stream(2, chunk)
    return (contender.processor_seconds() - before) / (time.perf_counter() - start)
