"""Signal quality by channel and time."""

from collections.abc import Iterator

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from neuroverdict.base.stream import Array
from neuroverdict.report import drawing
from neuroverdict.report.plot import Plot, ReportTable
from neuroverdict.report.recording.summary import NO_ELECTRODES, RecordingSummary

_COLOURS = {
    "good": "#d3ebe1",
    "line noise": "#f0dc82",
    "noisy": "#d55e00",
    "flat": "#222222",
    "railed": "#7b3294",
    "missing": "#8a8a8a",
    "unrelated": "#cc79a7",
    "bridged": "#0072b2",
    "marked bad": "#6b4a2b",
}
_OTHER_COLOUR = "#c0002a"
_MOST_NAMED = 36


def plots(summary: RecordingSummary) -> Iterator[Plot]:
    """A map of each electrode's quality over time, and a table of those that had any fault."""
    title, names = "Quality by channel and time", [c.name for c in summary.electrodes]
    if not summary.quality:
        cause = "The recording is too short." if names else NO_ELECTRODES
        yield Plot(title, f"Nothing was judged. {cause}")
        return
    known = list(_COLOURS)
    qualities = sorted(summary.quality, key=lambda q: known.index(q) if q in known else len(known))
    seconds = np.array([summary.quality[quality].sums.T for quality in qualities])
    totals, width = seconds.sum(axis=2).T, summary.quality[qualities[0]].width
    faulty = np.flatnonzero(totals[:, np.array(qualities) != "good"].any(axis=1)).tolist()
    caption = "Each second of each electrode is judged as it is in a live run."
    if width > 1:
        caption += f" A column stands for {width:g} s, and shows a fault if any of them had one."
    yield Plot(title, caption, _map(seconds, width, qualities, names, faulty))
    if faulty:
        rest = len(names) - len(faulty)
        caption = "The share of each electrode's seconds."
        if rest:
            caption += f" The other {rest} of {len(names)} had no fault."
        header = ["Channel", *(quality.capitalize() for quality in qualities)]
        rows = [[names[row], *map(_share, totals[row] / totals[row].sum())] for row in faulty]
        yield Plot("Electrodes with faults", caption, table=ReportTable(header, rows))


def _map(
    seconds: Array, width: float, qualities: list[str], names: list[str], faulty: list[int]
) -> Figure:
    """From (n_qualities, n_channels, n_bins) seconds. Of many channels, the `faulty` are named."""
    colours = [_COLOURS.get(quality, _OTHER_COLOUR) for quality in qualities]
    # In a bin of several seconds any fault shows, however brief.
    weights = [{"good": 1e-12, "line noise": 1e-6}.get(quality, 1.0) for quality in qualities]
    worst = (seconds * np.reshape(weights, (-1, 1, 1))).argmax(axis=0)
    pixels = np.array([to_rgb(colour) for colour in colours])[worst]
    pixels[seconds.sum(axis=0) == 0] = 1.0
    per, unit = drawing.time_unit(end := width * pixels.shape[1])
    figure, (axes,) = drawing.panels(drawing.WIDE, 1 + 0.17 * min(len(names), _MOST_NAMED))
    extent = (0, end / per, len(names) - 0.5, -0.5)
    axes.imshow(pixels, aspect="auto", interpolation="none", extent=extent)
    drawing.name_ticks(axes.yaxis, names, most=_MOST_NAMED)
    if len(names) <= _MOST_NAMED:
        axes.hlines(np.arange(len(names) - 1) + 0.5, 0, end / per, color="white", lw=1)
    elif 0 < len(faulty) <= _MOST_NAMED // 2:
        axes.set_yticks(faulty, [drawing.label(names[row]) for row in faulty], size=7)
    axes.set_xlabel(f"Time ({unit})")
    drawing.legend(figure, [Patch(color=colour) for colour in colours], qualities, most=9)
    return figure


def _share(share: float) -> str:
    """Never rounded to 0% or 100%, which would hide a brief fault."""
    if share < 0.01:
        return "<1%" if share else "–"
    return ">99%" if 0.99 < share < 1 else f"{share:.0%}"
