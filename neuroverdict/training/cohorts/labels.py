"""Class labels from a cohort table: a column's text, a threshold, or a relative change."""

import operator
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from neuroverdict.acquisition.tables.table import Row, Table
from neuroverdict.acquisition.tables.text import MISSING
from neuroverdict.base.errors import InputError, listed

_RULE = re.compile(r"(.+?)\s*(<=|>=|<|>)\s*([-+]?\d+(?:\.\d+)?)\s*(%?)")
_CHANGE = re.compile(r"change\(\s*([^,]+?)\s*,\s*([^,]+?)\s*\)")
_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_CONTROL = re.compile(
    r"(healthy|normals?|controls?){1,2}(subjects?|volunteers?|adults?|group)?|hcs?|ctl|ctrl"
    r"|rest(ing)?|baseline|other|standard|no|neg(ative)?|false|0"
)


@dataclass(frozen=True)
class LabelRule:
    """`group`, `panss<88.5` or `change(before,after)<=-25%`."""

    columns: tuple[str, ...]
    comparison: str = ""
    limit: float = 0.0
    met: str | None = None
    """The label of those who meet a comparison. It is the positive class by default."""
    unmet: str | None = None

    @classmethod
    def parse(cls, text: str) -> "LabelRule":
        """Read the text of `--label`, in any letter case and spacing."""
        text = " ".join(text.lower().split())
        if not re.search("[<>]", text):
            return cls((text,))
        found = _RULE.fullmatch(text)
        change = _CHANGE.fullmatch(found[1]) if found else None
        if not found or bool(change) != bool(found[4]):
            raise InputError(
                f"'{text}' is no label rule. Give a column, a threshold such as 'panss<88.5', "
                "or a relative change such as 'change(before,after)<=-25%'."
            )
        quantity, comparison, limit, percent = found.groups()
        met, unmet = (f"{quantity}{c}{limit}{percent}" for c in (comparison, _OPPOSITE[comparison]))
        return cls(change.groups() if change else (quantity,), comparison, float(limit), met, unmet)

    def label(self, table: Table, row: Row) -> str | None:
        """None where a cell that it rests on is empty."""
        if not self.comparison:
            text = row[self.columns[0]]
            return None if text.lower() in MISSING else text
        values = [v for column in self.columns if (v := table.number(row, column)) is not None]
        if len(values) < len(self.columns):
            return None
        value = values[0]
        if len(values) == 2:
            if not value:
                raise table.fault(row, self.columns[0], "allows no relative change. Correct it")
            value = round(100 * (values[1] - value) / abs(value), 9)
        return self.met if _TESTS[self.comparison](value, self.limit) else self.unmet


def control_class(classes: Sequence[str]) -> str | None:
    """The one of two classes that is plainly a control group, or that negates the other."""
    first, second = (re.sub(r"[\s_-]", "", name.lower()) for name in classes)
    plain = [
        bool(_CONTROL.fullmatch(own) or re.fullmatch(rf"no[nt]?{re.escape(other)}", own))
        for own, other in ((first, second), (second, first))
    ]
    return classes[plain.index(True)] if sum(plain) == 1 else None


def order_classes(
    labels: Iterable[str], positive: str | None, negative: str | None = None
) -> tuple[str, str]:
    """(negative, positive). Unless told, the negative class is the `control_class`.

    Naming both chooses two among any number of labels.
    """
    classes = sorted(set(labels))
    for option, name in (("positive", positive), ("negative", negative)):
        if name is not None and name not in classes:
            raise InputError(
                f"The option `{option}` is '{name}'. Choose from {listed(classes, 12)}."
            )
    if positive is not None and negative is not None:
        if positive == negative:
            raise InputError(
                f"The options `positive` and `negative` are both '{positive}'. Name two classes."
            )
        return negative, positive
    if len(classes) != 2:
        remedy = (
            "Name two with the options `positive` and `negative`"
            if classes[2:]
            else "Correct the table"
        )
        raise InputError(
            f"A model tells two classes apart, but the labels are: {listed(classes, 12)}. "
            f"{remedy}, or choose another column or a threshold with the option `label`."
        )
    if positive is None and negative is None and not (negative := control_class(classes)):
        raise InputError(
            f"It is not certain whether '{classes[0]}' or '{classes[1]}' is the control class. "
            "Name the other one, whose probability is given, with the option `positive`."
        )
    swapped = positive == classes[0] or negative == classes[1]
    return (classes[1], classes[0]) if swapped else (classes[0], classes[1])
