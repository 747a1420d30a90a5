"""A quick judgement of each channel, from a second or so of unfiltered signal."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from neuroverdict.base.stream import BRAIN_KINDS, Array, Channel, StreamInfo
from neuroverdict.streaming.bad_channels import MARKED, NOISY, band_limited, coarse_rate, coarsened
from neuroverdict.streaming.mains import hum_basis

# RMS in SI units: below the first a channel is flat, and above the second noisy.
_BOUNDS = {"eeg": (1e-7, 1e-4), "mag": (1e-15, 1e-11), "grad": (1e-14, 2e-10)}
_UNBOUNDED = (0.0, np.inf)
_RAILED_SHARE = 0.02
_LINE_SHARE = 0.5
_RELATED = 0.5
_IMPLAUSIBLE = 50
"""So many times the noisy level is too large at any usual gain, as when a cap is off."""
GOOD, LINE_NOISE = "good", "line noise"
USABLE = (GOOD, LINE_NOISE)
"""A filter removes hum, so it spoils neither a channel nor a second."""
_USED = (GOOD, NOISY, LINE_NOISE)


def qualities(
    blocks: Array, info: StreamInfo, bad: Sequence[Mapping[int, str]]
) -> tuple[list[list[str]], Array]:
    """Each block's qualities and detrended RMS, given the rows that were found `bad` in it.

    This adds what is shown but makes no channel bad: hum, and amplitudes that no brain gives.
    """
    assessed, levels = assess(blocks, info.sfreq, info.channels, info.saturation)
    for raw, states, rms, found in zip(blocks, assessed, levels, bad, strict=True):
        if NOISY in states and raw.shape[1] >= 8:
            # Large signals that the channels share are real ones in another unit, or blinks.
            brain = [row for row, c in enumerate(info.channels) if c.kind in BRAIN_KINDS]
            for row, related in zip(brain, _related(raw[brain], info.sfreq), strict=True):
                plausible = (
                    related and rms[row] <= _IMPLAUSIBLE * _BOUNDS[info.channels[row].kind][1]
                )
                states[row] = GOOD if plausible and states[row] == NOISY else states[row]
        for row, why in found.items():
            if why == MARKED or (info.channels[row].kind in BRAIN_KINDS and states[row] in _USED):
                states[row] = why
    return assessed, levels


def _related(raw: Array, sfreq: float) -> list[bool]:
    """Whether each row correlates well with any other."""
    with np.errstate(all="ignore"):
        signal = band_limited(coarsened(raw, sfreq), coarse_rate(sfreq))
        signal = np.nan_to_num(signal / np.linalg.norm(signal, axis=1, keepdims=True))
    correlations = np.abs(signal @ signal.T)
    np.fill_diagonal(correlations, 0)
    return list(correlations.max(axis=1) > _RELATED)


def assess(
    raw: Array, sfreq: float, channels: Sequence[Channel], saturation: float | None
) -> tuple[list[Any], Array]:
    """Judge each row of `raw` (..., n_channels, n_times), and give its detrended RMS in SI units.

    A row is `good`, `noisy`, `line noise`, `flat`, `railed` or `missing`. Only brain channels
    can be noisy or railed, and a trigger channel is good unless it is missing.
    """
    n_times, shape = raw.shape[-1], raw.shape[:-1]
    if not n_times:
        return np.full(shape, "missing").tolist(), np.full(shape, np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        total, parts = _energies(raw, sfreq)
        # A row's energy is split by subtraction, which an offset that dwarfs the rest would spoil.
        if (offset := total - parts[..., 0] < 1e-8 * total).any():
            total[offset], parts[offset] = _energies(raw[offset] - raw[offset][:, :1], sfreq)
        energy = np.maximum(total - parts[..., :2].sum(axis=-1), 0)
        hum = parts[..., 2:].sum(axis=-1) > _LINE_SHARE * energy
        rms = np.where(np.isfinite(energy), np.sqrt(energy / n_times), np.nan)
    lows, highs = np.array([_BOUNDS.get(channel.kind, _UNBOUNDED) for channel in channels]).T
    states = np.full(shape, GOOD, object)
    states[rms > highs] = NOISY
    states[hum & (rms <= _IMPLAUSIBLE * highs)] = LINE_NOISE
    states[rms <= lows] = "flat"
    if saturation is not None:
        near = (np.maximum(raw.max(axis=-1), -raw.min(axis=-1)) >= 0.99 * saturation) & (lows > 0)
        near[near] = (np.abs(raw[near]) >= 0.99 * saturation).mean(axis=1) >= _RAILED_SHARE
        states[near] = "railed"
    states[..., [channel.kind == "stim" for channel in channels]] = GOOD
    states[np.isnan(rms)] = "missing"
    return states.tolist(), rms


def _energies(raw: Array, sfreq: float) -> tuple[Array, Array]:
    """Each row's energy, and that of its share in each column of `hum_basis`."""
    return np.vecdot(raw, raw), (raw @ hum_basis(raw.shape[-1], sfreq)) ** 2
