"""When bad channels forbid a decision, and how to say why."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from neuroverdict.base.errors import listed
from neuroverdict.models.method import Fitted, Method
from neuroverdict.models.tally import named_faults

_OFTEN = 0.2
"""A channel counts as rebuilt once it was in this share of the accepted segments."""
_MOST_REBUILT = 1 / 8
"""With more of its channels rebuilt, a model still gives a label, but errs too often to decide."""
_MOST_RELIANCE = 1 / 3


def failed_channels(state: Mapping[str, Any]) -> str | None:
    """If bad channels keep all new evidence out: which they are, and what to do."""
    if not (failed := state.get("failed")):
        return None
    return (
        f"No new evidence can be gathered while these channels are bad: {named_faults(failed)}. "
        f"They cannot be rebuilt, as {state['cause']}. Mend the electrodes, or train a model "
        "without them by using --bad."
    )


def bad_channel_reasons(method: Method[Any], fitted: Fitted, state: Mapping[str, Any]) -> list[str]:
    """Why there can be no decision, as sentences. `state` is from `Evidence.channel_state`."""
    reasons = [text] if (text := failed_channels(state)) else []
    counts = state.get("interpolated", {})
    rebuilt = [name for name, count in counts.items() if count >= _OFTEN * state["accepted"]]
    total = len({*method.montage.names, *method.montage.reference})
    if len(rebuilt) > (most := max(1, int(_MOST_REBUILT * total))):
        reasons.append(
            f"Too many channels are bad for a decision: {listed(rebuilt, 12)} had to be rebuilt, "
            f"and at most {most} of the model's {total} may be. Mend the electrodes and record "
            "again."
        )
    elif rebuilt and (relied_on := _relied_on(method, fitted, rebuilt)):
        reasons.append(
            f"The model rests on {listed(relied_on)}, which had to be rebuilt from other "
            "channels, so it does not decide. Mend the electrode and record again, or train a "
            "model without it by using --bad."
        )
    return reasons


def _relied_on(method: Method[Any], fitted: Fitted, rebuilt: Collection[str]) -> list[str]:
    """The `rebuilt` channels that the model uses, if they carry a third of it or more.

    The names of the selected features tell which channels each one uses. A model whose features
    name no channel is taken to use all its channels alike.
    """
    names = method.montage.names
    selected = [str(text) for text in fitted.summary.get("selected", ())]
    using = {name: _mentions(name, selected) for name in rebuilt if name in names}
    if any(using.values()):
        share = len(set[int]().union(*using.values())) / len(selected)
        return [name for name in using if using[name]] if share >= _MOST_RELIANCE else []
    if len(using) < _MOST_RELIANCE * len(names) or any(_mentions(n, selected) for n in names):
        return []
    return list(using)


def _mentions(name: str, texts: list[str]) -> set[int]:
    word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")
    return {index for index, text in enumerate(texts) if word.search(text)}
