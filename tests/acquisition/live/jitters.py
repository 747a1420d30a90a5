"""Simulated timestamp jitter. Each shape gives how late each of `n` samples is stamped."""

import numpy as np

SFREQ = 250.0


def _by_chunk(delays, n, size=10):
    return np.repeat(delays, size)[:n]


def _teeth(rng, n, lengths=(12, 19, 26, 36), shares=(0.85, 0.07, 0.05, 0.03)):
    teeth = [rng.uniform(0.002, 0.013, rng.choice(lengths, p=shares)) for _ in range(n // 100 + 9)]
    return _by_chunk(np.concatenate([np.cumsum(tooth) for tooth in teeth])[50:], n)


def _stalls(rng, n, recovery):
    """Every 20 s the sender hangs for up to 2 s, and then gains `recovery` periods a sample."""
    late = _by_chunk(rng.uniform(0, 0.008, n), n)
    for at in range(2000, n - 2500, 5000):
        stall = rng.uniform(0.1, 2 * recovery)
        late[at:] += np.maximum(0, stall - recovery * np.arange(n - at) / SFREQ)
    return late


def _bunches(rng, n, size):
    return (size - 1 - np.arange(n) % size) / SFREQ + _by_chunk(rng.exponential(0.004, n), n, size)


SHAPES = {
    "smoothed": lambda rng, n: _by_chunk(np.cumsum(rng.normal(0, 5e-5, n)), n, 12),
    "slightly late": lambda rng, n: _by_chunk(rng.uniform(0, 0.008, n), n),
    "late with a long tail": lambda rng, n: _by_chunk(rng.lognormal(-5, 1, n), n),
    "early with a long tail": lambda rng, n: -_by_chunk(rng.lognormal(-5, 1, n), n),
    "on both sides": lambda rng, n: _by_chunk(rng.normal(0, 0.015, n), n),
    "early sawtooth": lambda rng, n: -_teeth(rng, n),
    "late sawtooth": _teeth,
    "bunches of 12": lambda rng, n: _bunches(rng, n, 12),
    "bunches of 120": lambda rng, n: _bunches(rng, n, 120),
    "Windows's ticks": lambda rng, n: -(np.arange(n) / SFREQ % 0.015625),
    "stalls and bursts": lambda rng, n: _stalls(rng, n, 1),
    "stalls and slow recovery": lambda rng, n: _stalls(rng, n, 0.2),
}


def simulate(shape, seed, seconds=120):
    """The true times and the stamps of a device that is up to 0.2% off its rate."""
    rng, n = np.random.default_rng(seed), round(seconds * SFREQ)
    true = 1000 + np.arange(n) / (SFREQ * (1 + rng.uniform(-0.002, 0.002)))
    return true, true + SHAPES[shape](rng, n)
