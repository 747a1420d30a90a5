"""`Pipeline`, beside the libraries that a program with its own loop would call."""

import statistics
from collections.abc import Callable, Mapping
from itertools import cycle, islice

import mne
import numpy as np
import psutil
from scipy import signal

import neuroverdict as nv
from neuroverdict.base.stream import Array
from neuroverdict.streaming.filters import butterworth
from scripts.bench.live import peer_arrays
from scripts.bench.peers import Riemann, RiemannEstimators
from scripts.bench.tools import (
    SFREQ,
    clock,
    noise,
    noise_model,
    numbered,
    report,
    require_agreement,
)

Push = Callable[[Array], object]
"""Takes samples, and returns the result of the window that they complete, or else None."""
_SECONDS = 60
_BANDS = {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}


def _peer(count: int, band: tuple[float, float], compute: Callable[[Array], object]) -> Push:
    """Filters each push into a buffer, and calls `compute` twice a second on the latest second."""
    sos = butterworth(band, SFREQ)
    state, buffer, filled = None, np.zeros((count, SFREQ)), 0

    def push(samples: Array) -> object:
        nonlocal state, filled
        if state is None:
            state = signal.sosfilt_zi(sos)[:, None] * samples[:, :1]
        filtered, state = signal.sosfilt(sos, samples, zi=state)
        buffer[:, filled : filled + samples.shape[1]] = filtered
        filled += samples.shape[1]
        if filled < SFREQ:
            return None
        result, filled = compute(buffer), SFREQ // 2
        buffer[:, :filled] = buffer[:, filled:]
        return result

    return push


def _ours(count: int, result: Callable[[nv.Message], object], kind: type, **asked: object) -> Push:
    pipeline = nv.Pipeline(mne.create_info(list(numbered(count)), SFREQ, "eeg"), **asked)

    def push(samples: Array) -> object:
        for message in pipeline.push(samples):
            if isinstance(message, kind):
                return result(message)
        return None

    return push


def _race(what: str, loops: Mapping[str, Push], count: int, size: int, tolerance: float) -> None:
    """The loops take turns with each second of signal, and the first two are not timed."""
    completing, others, results = ({name: [] for name in loops} for _ in range(3))
    for at, second in enumerate(np.hsplit(noise(_SECONDS * SFREQ, count, seed=99), _SECONDS)):
        chunks = [chunk.copy() for chunk in np.hsplit(second, SFREQ // size)]
        for name, push in loops.items():
            for chunk in chunks:
                start = clock()
                result = push(chunk)
                seconds = clock() - start
                if at >= 2:
                    (others if result is None else completing)[name].append(seconds)
                if result is not None:
                    results[name].append(result)
    ours, *peers = loops
    for name in peers:
        pair = (np.array(results[each][: 2 * _SECONDS - 2]) for each in (ours, name))
        require_agreement(name, *pair, tolerance)
    costs = {
        "the push that completes a window": lambda name: statistics.median(completing[name]),
        "any other push": lambda name: statistics.median(others[name]),
        "a second of pushes": lambda name: sum(completing[name] + others[name]) / (_SECONDS - 2),
    }
    for kind, cost in costs.items():
        ratios = ", ".join(f"{cost(ours) / cost(name):.2f} x {name}" for name in peers)
        report(f"{what}, {kind}", f"{1000 * cost(ours):.3f} ms, {ratios}")


def push_model() -> None:
    """Pipeline with riemann, beside SciPy's filter, scikit-learn and two uses of pyRiemann."""
    for count in (19, 64, 256):
        model = noise_model("riemann", numbered(count))
        arrays = peer_arrays(model)
        for size in (32, 1):
            loops = {
                "neuroverdict": _ours(count, lambda m: m.score, nv.Verdict, model=model),
                "its estimators": _peer(count, arrays["band"], RiemannEstimators(arrays).add),
                "one batch": _peer(count, arrays["band"], Riemann(arrays).add),
            }
            _race(f"{count} channels, {size} at a time", loops, count, size, 1e-6)


def push_bands() -> None:
    """Pipeline's band power, beside SciPy's filter and MNE-RT's `compute_bandpower`."""
    from mne_rt.tools import compute_bandpower

    def powers(window: Array) -> Array:
        each = [compute_bandpower(window, SFREQ, band, relative=False) for band in _BANDS.values()]
        # Its density is two-sided. Its taper differs too, so only the means are compared.
        return 2 * np.mean(each)

    asked = {"features": ["bandpower"], "settings": {"bands": _BANDS}}
    for count in (19, 64, 256):
        loops = {
            "neuroverdict": _ours(count, lambda m: m.bandpower.power.mean(), nv.Features, **asked),
            "MNE-RT": _peer(count, (1, 40), powers),
        }
        _race(f"{count} channels", loops, count, 32, 0.15)


def push_memory() -> None:
    """memory over ten hours of pushes, with a model, a detector, averages and band power."""
    names = numbered(19)
    info = mne.create_info(list(names), SFREQ, "eeg")
    asked = {"detect": "1:2", "epochs": "1,2", "features": ["bandpower"]}
    pipeline = nv.Pipeline(info, noise_model("riemann", names), **asked)
    rng, sizes = np.random.default_rng(0), []
    chunks = cycle(np.hsplit(noise(60 * SFREQ, len(names)), 480))
    for _ in range(10):
        for _ in range(3600):
            pipeline.mark(rng.integers(1, 3))
            for chunk in islice(chunks, 8):
                pipeline.push(chunk)
        sizes.append(psutil.Process().memory_info().rss / 1e6)
    report("after one hour, and after ten", f"{sizes[0]:.1f} MB, {sizes[-1]:.1f} MB")
    if sizes[-1] > sizes[0] + 2:
        raise SystemExit("The memory grew.")
