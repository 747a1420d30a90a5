"""A real-time LSL stream of 64 channels at 512 Hz, into another process and out on ZeroMQ."""

import argparse
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from scipy import signal

import neuroverdict as nv
from neuroverdict.models.methods.erp_linear import bin_weights
from scripts.bench import peers, tools
from scripts.bench.contender import Contender
from scripts.bench.tools import SFREQ, noise_model, noise_recording, report
from scripts.loopback import confined

_BARE = "bare transport"
_CHUNK = 32
_ROUND_SECONDS = 1.25
_SETTLING = 3
"""The first updates of a round are left out, as the process has only just been woken."""


def _saved(folder: Path, method: str, **settings: object) -> Path:
    path = folder / f"{method}.nvm"
    noise_model(method, **settings).save(path)
    return path


def peer_arrays(model: nv.Model) -> dict[str, np.ndarray]:
    """What a peer needs to run one of our models."""
    (member,) = model.ensemble.members
    method, band = member.method, member.method.settings.band
    kinds = [(2, band[0], "highpass"), (4, band[1], "lowpass")]
    sos = np.vstack([signal.butter(*kind, fs=SFREQ, output="sos") for kind in kinds])
    arrays = {**member.fitted.arrays, "band": np.array(band), "sos": sos}
    if method.name == "riemann":
        return arrays | {"bands": np.array(method.settings.bands)}
    length = peers.BEFORE + peers.AFTER
    return arrays | {"bins": bin_weights(-peers.BEFORE / SFREQ, length, SFREQ, method.edges)}


def _for_peer(path: Path, hop: int) -> Path:
    """Export a model's arrays, and stop unless the peer's code then gives our score."""
    model = nv.load_model(path)
    arrays = peer_arrays(model)
    data, markers = tools.noise(3 * SFREQ), [(300, "1"), (900, "2")]
    clean = signal.sosfilt(arrays["sos"], data - data[:, :1])
    if model.method == "riemann":
        peer = peers.Riemann(arrays)
        scores = [peer.add(clean[:, at : at + SFREQ]) for at in range(0, 2 * SFREQ + 1, hop)]
    else:
        before, after = peers.BEFORE, peers.AFTER
        peer = peers.ErpLinear(arrays)
        scores = [peer.add(clean[:, at - before : at + after], label) for at, label in markers]
    ours = nv.run(tools.as_raw(data, markers=markers), path).score
    tools.require_agreement(
        f"the peer's {model.method}", np.array(ours), np.array(scores[-1]), 1e-6
    )
    np.savez(exported := path.with_suffix(".npz"), **arrays)
    return exported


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
        erp = _saved(folder, "erp-linear", events="1,2")
        decoder = folder / "decoder.nvm"
        nv.train_decoder(noise_recording(90), {"target": "2", "other": "1"}).save(decoder)
        loops = {_BARE: ("bare", {})}
        for path, how in ((riemann, {}), (erp, {"markers": True})):
            peer = _for_peer(path, _CHUNK)
            loops[path.stem] = (path, how)
            loops[f"{path.stem}, mne-lsl polling"] = (peer, how)
            loops[f"{path.stem}, mne-lsl spinning"] = (peer, how | {"pause": 0})
        loops |= {
            "riemann, a channel dead": (riemann, {"dead": "Cz"}),
            "coherence-kpls": (_saved(folder, "coherence-kpls", overlap=overlap), {}),
            "decoder": (decoder, {"markers": True, "topic": "trial"}),
        }
        contenders = {}
        for name, (loop, how) in loops.items():
            # Each is put to sleep before the next starts, as one that spins would take a core.
            contenders[name] = Contender(stack, loop, _CHUNK, **how)
            contenders[name].warm_up()
        found: dict[str, list[float]] = {name: [] for name in contenders}
        for _ in range(rounds):
            for name, contender in _in_turn(contenders):
                found[name] += contender.stream(_ROUND_SECONDS, _CHUNK)[_SETTLING:]
        for contender in contenders.values():
            contender.check()
    print("\n| Loop | Median (ms) | 99th percentile | Ratio to mne-lsl polling |")
    for name, latencies in found.items():
        median, peer = np.median(latencies), found.get(f"{name}, mne-lsl polling")
        ratio = f"{median / np.median(peer):.2f}" if peer else ""
        print(f"| {name} | {median:.2f} | {np.quantile(latencies, 0.99):.1f} | {ratio} |")
    report("updates timed for each, at least", str(min(map(len, found.values()))))


def load() -> None:
    """processor time and memory, with an update every 0.4 s, over three rounds of 2 s."""
    with confined() as folder, ExitStack() as stack:
        loops: dict[str, str | Path] = {_BARE: "bare"}
        loops["riemann"] = riemann = _saved(folder, "riemann", overlap=1 - 208 / SFREQ)
        loops["riemann, mne-lsl polling"] = _for_peer(riemann, 208)
        contenders = {name: Contender(stack, loop, 208) for name, loop in loops.items()}
        for contender in contenders.values():
            contender.warm_up()
        print(f"\n| Samples a push | {' | '.join(contenders)} |")
        for chunk in (32, 8, 1):
            rounds = [[_share(c, chunk) for _, c in _in_turn(contenders)] for _ in range(3)]
            shares = np.median(rounds, axis=0)
            cells = (f"{share:.1%} of a core" for share in shares)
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
