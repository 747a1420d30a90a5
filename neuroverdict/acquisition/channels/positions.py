"""Where electrodes and sensors lie on a map of the head."""

import math

import numpy as np

from neuroverdict.base.stream import Array

Point = tuple[float, float]

# The rows of the 10-05 system, from the nasion to the inion in steps of 5%.
_ROWS = "N NFp Fp AFp AF AFF F FFC FC FCC C CCP CP CPP P PPO PO POO O OI I"
_SHORT_ROWS = ("N", "NFp", "Fp", "O", "OI", "I")


def _ten_five() -> dict[str, Point]:
    """Lay out the 10-05 system from its definition, which spares live runs the import of MNE."""
    sites = {"A1": (-1.35, 0.0), "A2": (1.35, 0.0), "M1": (-1.25, -0.5), "M2": (1.25, -0.5)}
    for step, row in enumerate(_ROWS.split()):
        middle = (10 - step) / 8
        sites[f"{row}z"] = (0.0, middle)
        for number in range(1, 3 if row in _SHORT_ROWS else 11):
            for half in ("", "h"):
                columns = (number + 1) // 2 - (0.5 if half else 0)
                out, angle = columns / 4, math.radians(9 * step)
                if row in _SHORT_ROWS:
                    angle = math.radians(18 * columns)
                    x, y = abs(middle) * math.sin(angle), middle * math.cos(angle)
                elif out >= 1:
                    x, y = out * math.sin(angle), out * math.cos(angle)
                else:
                    x, y = out * math.sin(angle), middle + (math.cos(angle) - middle) * out**2
                letters = row.replace("C", "T") if number > 6 else row
                sites[f"{letters}{number}{half}"] = (round(-x if number % 2 else x, 4), round(y, 4))
    return sites


ELECTRODES = _ten_five()


def helmet(number: int, count: int) -> Point:
    """An approximate place for sensor `number` of `count`, spiralling evenly from the vertex."""
    height = 1 - 1.35 * (number - 1) / count
    radius = math.acos(height) / (math.pi / 2)
    angle = number * math.pi * (3 - math.sqrt(5))
    return round(radius * math.sin(angle), 4), round(radius * math.cos(angle), 4)


def flatten(points: Array) -> list[Point | None]:
    """Project (n, 3) points, with x right, y forward and z up, from the sphere that fits them.

    A row of zeros or NaN has no place. Nor has any, if they are too few to fit a sphere.
    """
    known = np.isfinite(points).all(axis=1) & points.any(axis=1)
    flat: list[Point | None] = [None] * len(points)
    if known.sum() < 8:
        return flat
    xyz = points[known]
    design = np.column_stack([2 * xyz, np.ones(len(xyz))])
    x, y, z = (xyz - np.linalg.lstsq(design, (xyz**2).sum(axis=1))[0][:3]).T
    radius, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(x, y)
    for row, r, a in zip(np.flatnonzero(known), radius.tolist(), angle.tolist(), strict=True):
        flat[row] = round(r * math.sin(a), 4), round(r * math.cos(a), 4)
    return flat
