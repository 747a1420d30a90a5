"""The label of a marker that is a number, whatever stored it."""

import re
from dataclasses import replace
from numbers import Real

from neuroverdict.base.stream import Marker

_WHOLE = re.compile(r"(-?\d+)([.,])0*")


def code_label(code: object, decimal_marks: str = ".") -> str:
    """Spell a code as people type it. MATLAB, pandas and LSL store the code `2` as `2.0`.

    Text that is no whole number stays as it is.
    """
    if isinstance(code, Real):
        number = float(code)
        return str(int(number)) if number.is_integer() else f"{number:.7g}"
    whole = _WHOLE.fullmatch(str(code))
    return whole[1] if whole and whole[2] in decimal_marks else str(code)


def with_code_label(marker: Marker, decimal_marks: str = ".") -> Marker:
    """The marker under its `code_label`. It still answers to the spelling that was stored."""
    label = code_label(marker.label, decimal_marks)
    if label == marker.label:
        return marker
    return replace(marker, label=label, aliases=(*marker.aliases, marker.label))
