"""The head from above, with the nose at the top."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Circle

from neuroverdict.base.stream import Array, Channel
from neuroverdict.report.drawing import INK, label

_MOST_NAMES = 32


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
