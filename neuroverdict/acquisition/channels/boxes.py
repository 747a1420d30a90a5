"""Choosing one of the BioSemi amplifiers that were chained to record several people at once."""

import re
from collections.abc import Sequence

from neuroverdict.base.errors import InputError

BOX = "box"
"""The key of `--param` that chooses one."""
_BOXED = re.compile(r"([1-4])-(.+)")


def choose_box(labels: Sequence[str], wanted: str | None) -> tuple[list[str], set[int]]:
    """The labels without the number of the chosen box, and the rows of all other boxes.

    Where amplifiers can be chained, ActiView begins each label with its box, as in `1-EXG1`.
    """
    found = {row: m for row, label in enumerate(labels) if (m := _BOXED.fullmatch(label.strip()))}
    boxes = sorted({match[1] for match in found.values()})
    # Other programs number each channel, as in `1-Fp1` and `2-Fp2`.
    numbers_channels = len(boxes) == len({match[2] for match in found.values()}) == len(found) > 1
    if 2 * len(found) < len(labels) or numbers_channels:
        if wanted:
            raise InputError(f"No label names a BioSemi box. Leave out the parameter `{BOX}`.")
        return list(labels), set()
    if wanted not in boxes and (wanted or len(boxes) > 1):
        raise InputError(
            f"The channels come from the BioSemi boxes {', '.join(boxes)}, and each box usually "
            f"records another person. Choose one, as with the parameter `{BOX}={boxes[0]}`."
        )
    own = {row: match[2] for row, match in found.items() if match[1] == (wanted or boxes[0])}
    return [own.get(row, label) for row, label in enumerate(labels)], found.keys() - own.keys()
