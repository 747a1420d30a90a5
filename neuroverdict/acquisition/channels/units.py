"""The spellings of units in headers, LSL metadata and on the command line."""

import re
import unicodedata

from neuroverdict.base.errors import InputError

_EXPONENTS = {
    **{"": 0, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15},
    **{"milli": -3, "micro": -6, "mikro": -6, "nano": -9, "pico": -12, "femto": -15},
}
_UNIT = re.compile(rf"({'|'.join(_EXPONENTS)})(?:(v|volts?)|(?:t|teslas?)(/c?m)?)")
SI_UNITS = {"eeg": "V", "eog": "V", "ecg": "V", "emg": "V", "mag": "T", "ref_meg": "T"}
SI_UNITS["grad"] = "T/m"
_UNSTATED = {"", "n/a", "na", "none", "unknown", "?", "-"}


def is_stated(text: str | None) -> bool:
    """Whether a header's field holds more than a placeholder such as `n/a`."""
    return (text or "").strip().lower() not in _UNSTATED


def parse_unit(text: str | None, si: str = "V") -> tuple[str, float] | None:
    """Return the SI unit and the factor to it. A bare power of ten, as in `-6`, is one of `si`."""
    word = re.sub(r"[\s\[\]()_]", "", unicodedata.normalize("NFKC", text or "")).lower()
    if re.fullmatch(r"0|-(3|6|9|12|15)", word):
        return si, float(f"1e{word}")
    # Whatever a wrong code page made of the micro sign, no other prefix lies outside ASCII.
    found = _UNIT.fullmatch(re.sub(r"^(?:[^\x00-\x7f]+|\?)", "u", word))
    if not found:
        return None
    prefix, volt, per = found.groups()
    exponent = _EXPONENTS[prefix] + (2 if per == "/cm" else 0)
    return "V" if volt else "T/m" if per else "T", float(f"1e{exponent}")


def require_unit(text: str) -> tuple[str, float]:
    """Parse the unit that a user gave."""
    if parsed := parse_unit(text):
        return parsed
    raise InputError(
        f"The option `unit` takes V, mV, uV, nV, pV, fV, T, nT, pT, fT, T/m or fT/cm, not '{text}'."
    )
