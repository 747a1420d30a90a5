"""A quick judgement of each channel, from a second or so of unfiltered signal."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from neuroverdict.base.stream import BRAIN_KINDS, Array, Channel, StreamInfo
from neuroverdict.streaming.bad_channels import MARKED, NOISY, band_limited, coarse_rate, coarsened
from neuroverdict.streaming.mains import MAINS

# RMS in SI units: below the first a channel is flat, and above the second noisy.
_BOUNDS = {"eeg": (1e-7, 1e-4), "mag": (1e-15, 1e-11), "grad": (1e-14, 2e-10)}
_UNBOUNDED = (0.0, np.inf)
_RAILED_SHARE = 0.02
_LINE_SHARE = 0.5
_RELATED = 0.5
_IMPLAUSIBLE = 50
GOOD, LINE_NOISE = "good", "line noise"
_USED = (GOOD, NOISY, LINE_NOISE)


def qualities(raw: Array, info: StreamInfo, bad: Mapping[int, str]) -> tuple[list[str], Array]:
    """Each channel's quality and detrended RMS in a block, given the rows that were found `bad`.

    This adds what is shown but makes no channel bad: hum, and amplitudes that no brain gives.
    """
    states, rms = assess(raw, info.sfreq, info.channels, info.saturation)
    if NOISY in states and raw.shape[1] >= 8:
        # Large signals that the channels share are real ones in another unit, or blinks.
        brain = [row for row, channel in enumerate(info.channels) if channel.kind in BRAIN_KINDS]
        for row, related in zip(brain, _related(raw[brain], info.sfreq), strict=True):
            plausible = related and not _is_implausible(info.channels[row], rms[row])
            states[row] = GOOD if plausible and states[row] == NOISY else states[row]
    for row, why in bad.items():
        if why == MARKED or (info.channels[row].kind in BRAIN_KINDS and states[row] in _USED):
            states[row] = why
    return states, rms


def _is_implausible(channel: Channel, rms: float | None) -> bool:
    """Whether an RMS is too large for a brain channel at any usual gain, as when a cap is off."""
    return (rms or 0) > _IMPLAUSIBLE * _BOUNDS.get(channel.kind, _UNBOUNDED)[1]


def _related(raw: Array, sfreq: float) -> list[bool]:
    """Whether each row correlates well with any other."""
    with np.errstate(all="ignore"):
        signal = band_limited(coarsened(raw, sfreq), coarse_rate(sfreq))
        signal = np.nan_to_num(signal / np.linalg.norm(signal, axis=1, keepdims=True))
    correlations = np.abs(signal @ signal.T)
    np.fill_diagonal(correlations, 0)
    return list(correlations.max(axis=1) > _RELATED)


@lru_cache(maxsize=8)
def _basis(n_times: int, sfreq: float) -> Array:
    """Orthonormal columns: offset and slope, then sine and cosine at each mains frequency."""
    times = np.arange(n_times) / sfreq
    columns = [np.ones(n_times), times]
    for mains in MAINS:
        if 2 * mains < sfreq and n_times >= max(16, sfreq / 5):
            columns += [np.sin(2 * np.pi * mains * times), np.cos(2 * np.pi * mains * times)]
    return np.asarray(np.linalg.qr(np.column_stack(columns))[0])


def assess(
    raw: Array, sfreq: float, channels: Sequence[Channel], saturation: float | None
) -> tuple[list[str], Array]:
    """Judge each row of `raw` (n_channels, n_times), and give its detrended RMS in SI units.

    A row is `good`, `noisy`, `line noise`, `flat`, `railed` or `missing`. Only brain channels
    can be noisy or railed, and a trigger channel is good unless it is missing.
    """
    n_times = raw.shape[1]
    if not n_times:
        return ["missing"] * len(channels), np.full(len(channels), np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        total, parts = _energies(raw, sfreq)
        # A row's energy is split by subtraction, which an offset that dwarfs the rest would spoil.
        if (offset := total - parts[:, 0] < 1e-8 * total).any():
            total[offset], parts[offset] = _energies(raw[offset] - raw[offset, :1], sfreq)
        energy = np.maximum(total - parts[:, :2].sum(axis=1), 0)
        hum = parts[:, 2:].sum(axis=1) > _LINE_SHARE * energy
        rms = np.where(np.isfinite(energy), np.sqrt(energy / n_times), np.nan)
    lows, highs = np.array([_BOUNDS.get(channel.kind, _UNBOUNDED) for channel in channels]).T
    railed = np.zeros(len(raw), dtype=bool)
    if saturation is not None:
        near = (np.maximum(raw.max(axis=1), -raw.min(axis=1)) >= 0.99 * saturation) & (lows > 0)
        railed[near] = (np.abs(raw[near]) >= 0.99 * saturation).mean(axis=1) >= _RAILED_SHARE
    kinds = {
        "missing": np.isnan(rms),
        GOOD: np.array([channel.kind == "stim" for channel in channels]),
        "railed": railed,
        "flat": rms <= lows,
        LINE_NOISE: hum & (rms <= _IMPLAUSIBLE * highs),
        NOISY: rms > highs,
    }
    first = np.array([*kinds.values(), np.ones(len(raw), bool)]).argmax(axis=0)
    names = [*kinds, GOOD]
    return [names[kind] for kind in first.tolist()], rms


def _energies(raw: Array, sfreq: float) -> tuple[Array, Array]:
    """Each row's energy, and that of its share in each column of `_basis`."""
    return np.vecdot(raw, raw), (raw @ _basis(raw.shape[1], sfreq)) ** 2
