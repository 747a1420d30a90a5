"""Spectra by channel and over time, and band powers."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from neuroverdict.base.presentation import display_unit, squared
from neuroverdict.base.stream import Array
from neuroverdict.inference import rhythms
from neuroverdict.report import drawing
from neuroverdict.report.plot import Plot, ReportTable, number
from neuroverdict.report.recording.summary import RecordingSummary

_MOST_NAMED = 6
_LEAST_WINDOWS_FOR_A_PEAK = 9


def plots(summary: RecordingSummary) -> Iterator[Plot]:
    """Power is in the channels' customary unit, and corrected for the report's own filter."""
    if not (window := summary.window):
        yield Plot("Spectrum", summary.omissions.get("spectra", "No unbroken stretch lasts 1 s."))
        return
    names, freqs = window.channels, np.array(window.welch.freqs)
    unit, factor = display_unit(next(c.unit for c in summary.electrodes if c.name in names))
    power_unit = squared(unit)
    over_time = summary.mean_spectra() * factor**2
    power = np.array(
        [_usual(over_time[:, row], summary.usable_seconds(name)) for row, name in enumerate(names)]
    )
    alive = np.asarray((power > 0).all(axis=1))
    if not alive.any():
        yield Plot("Spectrum", "Every channel is flat or missing for most of the recording.")
        return
    shares = summary.usable_shares()
    usable = alive & np.array([shares[name] >= 0.5 for name in names])
    usable = usable if usable.any() else alive
    mains = summary.status.mains if summary.status else None
    caption = (
        f"Each channel's Welch spectrum in stretches of {summary.spectra.width:g} s, and the "
        "median of those in which it had no fault but mains hum, if there were any. No notch is "
        "applied."
    )
    figure = _spectrum(freqs, power, names, usable, f"{power_unit}/Hz", mains)
    yield Plot("Spectrum", caption, figure)
    width, seconds = summary.spectra.width, window.stream_time
    medians = np.median(over_time[:, usable], axis=1), np.median(power[usable], axis=0)
    figure = _spectrogram(freqs, *medians, width, seconds, power_unit)
    yield Plot("Spectrum over time", "The median of the usable channels.", figure)

    powers = rhythms.band_powers(freqs, power)
    caption = f"In {power_unit}, from the spectrum above."
    if summary.spectra.counts.sum() >= _LEAST_WINDOWS_FOR_A_PEAK:
        peak = rhythms.alpha_peak(freqs, power[usable], np.array(names)[usable].tolist())
        found = f"The alpha peak is at {peak:.1f} Hz." if peak else "There is no clear alpha peak."
        caption = f"{found} Powers are in {power_unit}, from the spectrum above."
    bands = (f"{name.capitalize()} ({a:g}–{b:g} Hz)" for name, (a, b) in powers.bands.items())
    header = ["Channel", *bands]
    rows = [
        [name if good else f"{name} (bad)", *map(_rounded, row)]
        for name, good, row in zip(names, usable, powers.power, strict=True)
    ]
    yield Plot("Band power", caption, table=ReportTable(header, rows))


def _usual(spectra: Array, seconds: Array) -> Array:
    """The median of the (n_bins, n_freqs) spectra with nearly the most usable `seconds`."""
    known = np.isfinite(spectra).all(axis=1)
    if not known.any():
        return np.full(spectra.shape[1], np.nan)
    best = known & (seconds >= 0.8 * seconds[known].max())
    return np.asarray(np.median(spectra[best], axis=0))


def _rounded(power: float) -> str:
    return number(power, ",.0f" if power >= 100 else "#.3g")


def _spectrum(
    freqs: Array,
    power: Array,
    names: list[str],
    usable: NDArray[np.bool_],
    unit: str,
    mains: float | None,
) -> Figure:
    figure, (axes,) = drawing.panels(drawing.HALF, 3.3)
    power = np.where(power > 0, power, np.nan)
    if len(names) <= _MOST_NAMED:
        keys = [axes.plot(freqs, row, color=drawing.colour(i))[0] for i, row in enumerate(power)]
        labels = [drawing.label(name) for name in names]
    else:
        keys = axes.plot(freqs, power[usable].T, color=drawing.GREY, lw=0.5, alpha=0.6)[:1]
        keys += axes.plot(freqs, np.median(power[usable], axis=0), color=drawing.COLOURS[0], lw=2)
        if not usable.all():
            keys += axes.plot(freqs, power[~usable].T, color=drawing.COLOURS[1], lw=0.7)[:1]
        labels = ["each channel", "median", "bad channel"][: len(keys)]
    if mains and mains <= freqs[-1]:
        keys.append(axes.axvline(mains, color=drawing.INK, ls=":", lw=0.8))
        labels.append("mains")
    drawing.legend(figure, keys, labels, most=5 if len(keys) == 5 else 4)
    drawing.logarithmic(axes)
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, power[usable].min() / 100), high)
    axes.set(xlabel="Frequency (Hz)", ylabel=f"Power ({unit})", xlim=(0, freqs[-1]))
    return figure


def _spectrogram(
    freqs: Array, power: Array, usual: Array, width: float, seconds: float, unit: str
) -> Figure:
    figure, (axes,) = drawing.panels(drawing.HALF, 3.3)
    decibels = 10 * np.log10(np.where(power > 0, power, np.nan)).T
    # The colours follow the usual spectrum, so that an artifact or a flat stretch cannot take them.
    low, high = np.percentile(10 * np.log10(usual), (0, 98)) + np.array([-3, 5])
    per, name = drawing.time_unit(seconds)
    extent = (0, width * len(power) / per, freqs[0] - 0.5, freqs[-1] + 0.5)
    image = axes.imshow(decibels, "magma", aspect="auto", origin="lower", extent=extent)
    image.set(clim=(low, high), interpolation="none")
    figure.colorbar(image, label=f"dB re 1 {unit}/Hz")
    axes.set(xlabel=f"Time ({name})", ylabel="Frequency (Hz)", xlim=(0, seconds / per))
    return figure
