"""The units in which tables, plots and the terminal show values that are held in SI units."""

_CUSTOMARY = {"V": ("µV", 1e6), "T": ("fT", 1e15), "T/m": ("fT/cm", 1e13)}


def display_unit(si_unit: str, otherwise: str = "a.u.") -> tuple[str, float]:
    """The customary unit for an SI unit, and the factor that converts to it."""
    return _CUSTOMARY.get(si_unit, (otherwise, 1.0))


def squared(unit: str) -> str:
    """The symbol of a unit's square."""
    return f"({unit})²" if "/" in unit else f"{unit}²"
