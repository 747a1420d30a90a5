"""The table of `--measure`, and the maps of `tfr`."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from neuroverdict.base.stream import Array
from neuroverdict.inference.measure_history import MeasureHistory
from neuroverdict.inference.messages import Epoch, EpochTimeFrequency
from neuroverdict.report import drawing
from neuroverdict.report.plot import Plot, ReportTable

_MOST_CONDITIONS = 4
_MOST_MAPS = 3
_FAVOURITES = ("Cz", "Pz", "Fz")
_HEADER = ("Condition", "Measure", "Epochs", "Mean amplitude ± SME", "50% area latency ± SE")
Maps = Sequence[tuple[Epoch, EpochTimeFrequency]]


def measure_plots(history: MeasureHistory) -> Iterator[Plot]:
    """A row for each measure of each condition, if any was asked for."""
    if rows := history.rows():
        caption = (
            "The standardised measurement error (SME) is the standard error of the mean amplitude "
            "across epochs. The latency halves the area on the side of zero where the mean lies, "
            "and means little where the amplitude is within its error of zero."
        )
        yield Plot("Measures", caption, table=ReportTable(_HEADER, rows))


def tfr_plots(history: MeasureHistory) -> Iterator[Plot]:
    """Each condition's maps at the measured channels, or else at a midline or the best one."""
    maps = history.maps(_MOST_CONDITIONS)
    if not maps:
        return
    caption = (
        "Above is the power over that of the baseline. Below is the inter-trial coherence, which "
        "is about 0.9/√n by chance alone, so compare it only between equal numbers of epochs."
    )
    if rest := len(history.mapped) - len(maps):
        caption += f" Rarer markers are not drawn: {rest}."
    for channel in _channels(maps, history.channels):
        own = [(epoch, tfr) for epoch, tfr in maps if channel in epoch.channels]
        yield Plot(f"Time and frequency at {channel}", caption, _figure(own, channel))


def _channels(maps: Maps, measured: Sequence[str]) -> list[str]:
    epoch, tfr = max(maps, key=lambda pair: pair[0].count)
    if named := [name for name in measured if name in epoch.channels]:
        return named[:_MOST_MAPS]
    usable = [name for name in epoch.channels if name not in epoch.sparse_channels]
    coherence = {name: tfr.itc[epoch.channels.index(name)].max() for name in usable}
    best = max(usable or epoch.channels, key=lambda name: coherence.get(name, 0))
    return list(dict.fromkeys([*[name for name in _FAVOURITES if name in usable][:1], best]))


def _figure(maps: Maps, channel: str) -> Figure:
    width = min(drawing.WIDE, 3 + 3.5 * len(maps))
    figure, panels = drawing.panels(width, 4.6, 2, len(maps), sharex=True, sharey=True)
    rows = [epoch.channels.index(channel) for epoch, _ in maps]
    powers = [tfr.power[row] for (_, tfr), row in zip(maps, rows, strict=True)]
    coherences = [tfr.itc[row] for (_, tfr), row in zip(maps, rows, strict=True)]
    everything = np.nan_to_num(np.concatenate(powers, axis=None), posinf=0, neginf=0)
    kinds: list[tuple[list[Array], dict[str, object], str]] = [
        (powers, drawing.diverging(everything), "Power (dB)"),
        (coherences, {"cmap": "viridis", "vmin": 0, "vmax": 1}, "Coherence"),
    ]
    lines = panels[: len(maps)], panels[len(maps) :]
    for line, (images, look, name) in zip(lines, kinds, strict=True):
        for axes, values, (_, tfr) in zip(line, images, maps, strict=True):
            times = 1000 * np.array(tfr.times)
            mesh = axes.pcolormesh(times, tfr.freqs, values, rasterized=True, **look)  # type: ignore[arg-type]
            axes.axvline(0, color=drawing.GREY, lw=0.8)
        line[0].set_ylabel("Frequency (Hz)")
        figure.colorbar(mesh, ax=line, label=name)
    for top, bottom, (epoch, _), row in zip(*lines, maps, rows, strict=True):
        top.set_title(f"{drawing.label(epoch.label)} (n = {epoch.counts[row]:,})")
        bottom.set_xlabel("Time (ms)")
    return figure
