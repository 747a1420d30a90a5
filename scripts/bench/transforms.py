"""The three transforms beside their peers, on 64 channels at 512 Hz."""

from itertools import cycle

import numpy as np
from scipy import fft, signal

from neuroverdict.base.stream import Array
from neuroverdict.transforms import Morlet, Stockwell, Welch
from neuroverdict.transforms.morlet import CYCLES
from scripts.bench.tools import SFREQ, noise, race, report, require_agreement


def welch() -> None:
    """update a 40 s spectrum by one window, and read it."""
    data, hop = noise(SFREQ + 97 * 205), 205
    windows = [data[:, at : at + SFREQ].copy() for at in range(0, 98 * hop, hop)]

    def recompute() -> Array:
        return signal.welch(data, SFREQ, "hamming", SFREQ, SFREQ - hop)[1]

    def updater(freqs: Array | None) -> object:
        running = Welch(SFREQ, freqs, max_windows=len(windows))
        for window in windows:
            running.add(window)
        require_agreement("SciPy", running.power, recompute()[:, running.freqs.astype(int)], 1e-9)
        return lambda: (running.add(next(latest)), running.power)

    # A live window has just been filtered, so it is in the processor's cache, for all alike.
    latest = cycle(windows[:2])
    ours = {"ours, all 257 bins": updater(None), "ours, 1-40 Hz": updater(np.arange(1.0, 41))}
    times = race(ours | {"SciPy": recompute, "the FFT alone": lambda: fft.rfft(next(latest))})
    for name in ours:
        speed, cost = times["SciPy"] / times[name], times[name] / times["the FFT alone"]
        report(name, f"{speed:.0f} x SciPy, {cost:.2f} x the FFT's time")


def stockwell() -> None:
    """power of one 1.2 s epoch, at its 36 Fourier frequencies up to 30 Hz."""
    from mne.time_frequency import tfr_array_stockwell
    from stockwell import st

    data = noise(614)
    duration = 614 / SFREQ

    def package(step: int) -> Array:
        return np.array([np.abs(st.st(row, 1, 36)[:, ::step]) ** 2 for row in data])

    def mne(step: int) -> Array:
        band = {"fmin": 1 / duration, "fmax": 37 / duration, "n_fft": 614, "width": 1 / duration}
        return tfr_array_stockwell(data[None], SFREQ, decim=step, verbose="error", **band)[0]

    for step, grid in ((5, "123 time points"), (1, "all 614 time points")):
        single, double = (
            Stockwell(SFREQ, np.arange(1, 37) / duration, n_per_seg=614, decim=step, dtype=dtype)
            for dtype in (np.float32, np.float64)
        )
        found = single.push(data)
        # The package transforms the analytic signal, which is twice as large. MNE cuts its window
        # off at the epoch's length, which shows at the lowest frequencies.
        require_agreement("stockwell", 4 * found, package(step), 1e-5)
        require_agreement("MNE above 8 Hz", found[:, 10:], mne(step)[:, 10:], 1e-5)
        peers = {"stockwell": lambda s=step: package(s), "MNE": lambda s=step: mne(s)}
        ours = {"float32": lambda o=single: o.push(data), "float64": lambda o=double: o.push(data)}
        times = race(ours | peers)
        best = min(times[name] for name in peers)
        for name in ours:
            report(f"{grid}, {name}", f"{best / times[name]:.1f} x the faster peer")


def morlet() -> None:
    """power at 37 frequencies from 4 to 40 Hz, per second of signal."""
    from ezmsg.sigproc.wavelets import CWTSettings, CWTTransformer
    from ezmsg.util.messages.axisarray import AxisArray
    from mne.time_frequency import tfr_array_morlet

    freqs, seconds = np.arange(4.0, 41), 12
    # ezmsg samples its wavelets coarsely, which lets high frequencies in. EEG has few of them.
    data = signal.sosfilt(signal.butter(6, 60, fs=SFREQ, output="sos"), noise(seconds * SFREQ))
    pieces = np.split(data, seconds, axis=1)
    axes = {"time": AxisArray.TimeAxis(fs=SFREQ)}
    messages = [AxisArray(p.astype(np.float32), ["ch", "time"], axes=axes) for p in pieces]
    streaming = CWTTransformer(CWTSettings(frequencies=freqs, wavelet="cmor1.8-1.0"))

    def mne(step: int) -> Array:
        """In one batch, which is its fastest way, though not a live one."""
        options = {"output": "power", "decim": step, "verbose": "error"}
        return tfr_array_morlet(data[None], SFREQ, freqs, CYCLES, **options)[0]

    def ezmsg(step: int) -> list[Array]:
        return [np.abs(streaming(message).data[..., ::step]) ** 2 for message in messages]

    transform = Morlet(SFREQ, freqs, CYCLES, dtype=np.float32)
    found = np.concatenate([*map(transform.push, pieces), transform.finish()], axis=2)
    require_agreement("MNE", found, mne(1), 1e-5)
    middle = np.arange(3 * SFREQ, 7 * SFREQ)
    found = found[..., middle]
    # ezmsg has its own scale and delay at each frequency.
    theirs = np.concatenate(ezmsg(1), axis=2)
    theirs = np.stack([theirs[:, i, middle + round(8 * SFREQ / f)] for i, f in enumerate(freqs)], 1)
    shares = [power.mean(axis=2) / power.mean(axis=(0, 2)) for power in (found, theirs)]
    require_agreement("ezmsg's mean power by channel", *shares, 0.05)

    for step, grid in ((16, "32 outputs a second"), (1, "every sample")):
        single, double = (
            Morlet(SFREQ, freqs, CYCLES, decim=step, dtype=dtype)
            for dtype in (np.float32, np.float64)
        )
        contenders = {
            f"float32, {seconds} s": lambda o=single: [o.push(piece) for piece in pieces],
            f"float64, {seconds} s": lambda o=double: [o.push(piece) for piece in pieces],
            f"float64, {seconds} s in one push": lambda o=double: o.push(data),
            f"MNE, {seconds} s": lambda s=step: mne(s),
            f"ezmsg, {seconds} s": lambda s=step: ezmsg(s),
        }
        *ours, batch, live = race(contenders, rounds=3).values()
        for name, own in zip(("float32", "float64", "float64 in one push"), ours, strict=True):
            report(f"{grid}, {name}", f"{batch / own:.1f} x MNE, {live / own:.1f} x ezmsg")
