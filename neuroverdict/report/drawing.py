"""Figures without pyplot, in which users' text stays text.

The head is drawn from above, with the nose at the top.
"""

import base64
import io
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
import scipy
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.ticker import NullFormatter

from neuroverdict.base.output import printable
from neuroverdict.base.stream import Array, Channel

COLOURS = ("#0072b2", "#d55e00")
"""Of the negative and the positive class. They stay apart under colour blindness."""
MARKERS = ("o", "^")
INK, GREY, GREEN = "#222222", "#8a8a8a", "#00805e"
WIDE, HALF = 10.0, 4.8
"""Inches, for a figure across the page, and for one of a pair."""
_LONGEST_LABEL = 26
_FURTHER_COLOURS = "#cc79a7 #e69f00 #56b4e9 #7b3294 #8c8c00 #8c510a #c0002a"
_PALETTE = (*COLOURS, GREEN, *_FURTHER_COLOURS.split(), INK, GREY)
_STYLE = {
    "text.parse_math": False,
    # The browser sets the text, so it can show scripts that matplotlib's font lacks.
    "svg.fonttype": "none",
    "svg.hashsalt": "neuroverdict",
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_MOST_NAMES = 32


@contextmanager
def style() -> Iterator[None]:
    """Ours, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def panels(
    width: float, height: float, rows: int = 1, columns: int = 1, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of this size in inches, and its axes row by row."""
    figure = Figure((width, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def data_uri(figure: Figure) -> str:
    """The figure as SVG, for the `src` of an image. The same figure gives the same text."""
    if engine := figure.get_layout_engine():
        # Left to itself, `savefig` would draw the whole figure once more to lay it out.
        engine.execute(figure)
        figure.set_layout_engine(None)
    out = io.BytesIO()
    figure.savefig(out, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = out.getvalue()
    # Without the prologue, which names a DTD on the web.
    return "data:image/svg+xml;base64," + base64.b64encode(svg[svg.index(b"<svg") :]).decode()


def label(text: object) -> str:
    """A user's text, made fit for a plot. A long one loses its middle."""
    shown, half = printable(str(text)), _LONGEST_LABEL // 2
    return shown if len(shown) <= _LONGEST_LABEL else f"{shown[:half]}…{shown[1 - half :]}"


def colour(index: int) -> str:
    """A colour for one of several conditions or candidates. They repeat after twelve."""
    return _PALETTE[index % len(_PALETTE)]


def time_unit(seconds: float) -> tuple[int, str]:
    """The seconds in a unit that suits an axis of this length, and that unit's name."""
    return (1, "s") if seconds <= 600 else (60, "min")


def logarithmic(axes: Axes) -> None:
    """Make the vertical axis logarithmic, with plain labels, as our style sets no formulas."""
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def epoch_axes(axes: Axes, title: str) -> None:
    """Finish a plot of averages, whose times are in milliseconds from the marker."""
    axes.axhline(0, color=GREY, lw=0.6)
    axes.axvline(0, color=GREY, lw=0.6)
    axes.set(title=label(title), xlabel="Time (ms)")
    axes.margins(x=0)


def class_legend(figure: Figure, classes: Sequence[str]) -> None:
    """The negative and the positive class, with their colours and markers."""
    keys = [Line2D([], [], color=c, marker=m) for c, m in zip(COLOURS, MARKERS, strict=True)]
    legend(figure, keys, [label(name) for name in classes])


def legend(figure: Figure, keys: Sequence[Artist], names: Sequence[str], most: int = 6) -> None:
    """A legend above the figure, with at most `most` entries in a row."""
    # The names go in afterwards, as a legend drops any that begins with an underscore.
    drawn = figure.legend(keys, ["-"] * len(keys), loc="outside upper right", ncols=most)
    for text, name in zip(drawn.get_texts(), names, strict=True):
        text.set_text(name)


def name_ticks(axis: Any, names: Sequence[object], most: int = 70, **text: Any) -> None:
    """A name at each whole number or, if they are too many to read, at every so many."""
    at = range(0, len(names), -(-len(names) // most))
    axis.set_ticks(at, [label(names[i]) for i in at], **text)


def class_points(axes: Axes, sides: Sequence[Array], **look: Any) -> None:
    """From each class's (n, 2) points."""
    for points, colour, marker in zip(sides, COLOURS, MARKERS, strict=True):
        axes.scatter(*points.T, color=colour, marker=marker, linewidths=0, **look)


def class_means(axes: Axes, sides: Sequence[Array], names: Sequence[str], **ticks: Any) -> None:
    """From each class's (n_subjects, len(names)) values: their means and standard deviations."""
    for side, values in enumerate(sides):
        at = np.arange(len(names)) + 0.24 * (side - 0.5)
        look: dict[str, Any] = {"color": COLOURS[side], "ms": 4, "elinewidth": 1}
        axes.errorbar(at, values.mean(0), values.std(0, ddof=1), fmt=MARKERS[side], **look)
    name_ticks(axes.xaxis, names, **ticks)
    axes.set_xlim(-0.6, len(names) - 0.4)


def diverging(values: Array) -> dict[str, Any]:
    """The arguments of an image whose colours reach all of `values`, and are white at zero."""
    limit = np.abs(values).max() or 1.0
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def _places(channels: Sequence[Channel]) -> tuple[Array, float]:
    """The known positions, and the radius of a head that holds them."""
    places = np.array([channel.position for channel in channels if channel.position])
    return places, max(1.0, float(np.hypot(*places.T).max())) + 0.25


def unplaced_note(channels: Sequence[Channel]) -> str:
    """For a caption: a sentence that names the channels without a position, or nothing."""
    names = [channel.name for channel in channels if not channel.position]
    return f" Not drawn, for want of a position: {', '.join(names)}." if names else ""


def draw_head(axes: Axes, channels: Sequence[Channel], named: Collection[str] = ()) -> Circle:
    """Needs a channel with a position. Of a dense montage, only those `named` get their name."""
    places, radius = _places(channels)
    outline = Circle((0, 0), radius, fill=False, color=INK)
    axes.add_patch(outline)
    axes.plot([-0.12, 0, 0.12], np.array([0, 0.14, 0]) + radius - 0.005, color=INK, lw=1)
    axes.scatter(places[:, 0], places[:, 1], s=6, color=INK, zorder=3)
    look: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "size": 7.5}
    look["bbox"] = {"boxstyle": "round,pad=0.1", "fc": "white", "alpha": 0.75, "lw": 0}
    for channel in channels:
        if channel.position and (len(places) <= _MOST_NAMES or channel.name in named):
            axes.annotate(label(channel.name), channel.position, (0, 6), zorder=5, **look)
    reach = radius + 0.16
    axes.set(xlim=(-reach, reach), ylim=(-radius - 0.02, reach), aspect="equal")
    axes.set_axis_off()
    return outline


def scalp_map(axes: Axes, channels: Sequence[Channel], values: Array, **colours: Any) -> AxesImage:
    """One value a channel, interpolated."""
    places, radius = _places(channels)
    known = values[[bool(channel.position) for channel in channels]]
    # A linear kernel, slightly smoothed, also takes positions that coincide or lie on a line.
    surface = scipy.interpolate.RBFInterpolator(places, known, kernel="linear", smoothing=1e-6)
    steps = np.linspace(-radius, radius, 80)
    grid = np.stack(np.meshgrid(steps, steps), axis=-1)
    pixels = surface(grid.reshape(-1, 2)).reshape(grid.shape[:2])
    extent = (-radius, radius, -radius, radius)
    image = axes.imshow(pixels, origin="lower", extent=extent, interpolation="bilinear", **colours)
    image.set_clip_path(draw_head(axes, channels))
    return image
