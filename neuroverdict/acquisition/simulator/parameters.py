"""The parameters of a `sim:` source, checked and completed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from neuroverdict.acquisition.simulator.studies import get_study
from neuroverdict.acquisition.simulator.subject import REALISTIC_EFFECT
from neuroverdict.acquisition.simulator.timeline import schedules
from neuroverdict.base.errors import InputError
from neuroverdict.stimuli.paradigms import PARADIGMS, Paradigm, Rest
from neuroverdict.stimuli.schedule import DIGITS

KEYS = ("seed", "paradigm", "method", "effect", "seconds", "chosen", "block")
TASKS = {"none": (), "erp": ("auditory-oddball", "visual-oddball", "mmn")} | {
    name: (name,) for name in PARADIGMS
}
MAX_EFFECT = 5.0
MAX_SECONDS = 1e7
DEFAULT_DIGIT = "5"
_PARADIGM_OF_KEY = {"chosen": "digits", "block": "rest"}


@dataclass(frozen=True)
class SimulationParameters:
    """Who is recorded, doing what and for how long, and which effect they carry."""

    seed: int
    tasks: list[Paradigm]
    seconds: float
    planted: str | None = None
    effect: float = 0.0
    needs: tuple[str, ...] = ()
    chosen: str = DEFAULT_DIGIT
    """The digit that the person has in mind, in the `digits` paradigm."""
    take: str = ""


def make_plan(params: Mapping[str, str]) -> SimulationParameters:
    """Check the text of each `--param`, and fill in the rest from the method or the paradigm."""
    if unknown := [key for key in params if key not in KEYS]:
        raise InputError(f"The simulator has no parameter '{unknown[0]}'. Use {', '.join(KEYS)}.")
    text = params.get("seed", "0")
    if not text.isdecimal() or len(text) > 100:
        raise InputError(f"seed takes a whole number from 0 up, not '{text}'.")
    seed = int(text)
    seconds = _number(params, "seconds", 0.1, MAX_SECONDS)
    realistic = params.get("effect", "").lower() == "realistic"
    effect = (
        REALISTIC_EFFECT if realistic else _number(params, "effect", 0, MAX_EFFECT, "realistic")
    )
    study = get_study(params["method"]) if "method" in params else None
    paradigm = params.get("paradigm", study.paradigm if study else "none")
    if paradigm not in TASKS:
        raise InputError(f"There is no paradigm '{paradigm}'. Choose from {', '.join(TASKS)}.")
    for key, needed in _PARADIGM_OF_KEY.items():
        if key in params and paradigm != needed:
            raise InputError(f"{key} applies to the {needed} paradigm only: add paradigm={needed}.")
    chosen = params.get("chosen", DEFAULT_DIGIT)
    if chosen not in set(DIGITS):
        raise InputError(f"chosen takes a digit from 1 to 9, not '{chosen}'.")

    tasks: list[Paradigm]
    if block := _number(params, "block", 1, 7200):
        tasks = [Rest(block_seconds=block, margin=0)]
    elif study and paradigm == study.paradigm:
        tasks = study.tasks(seconds or study.seconds)
    else:
        tasks = [PARADIGMS[name]() for name in TASKS[paradigm]]
    seconds = seconds or sum(schedule.seconds for schedule in schedules(tasks, seed))
    if study:
        effect = 1.0 if effect is None else effect
        return SimulationParameters(
            seed, tasks, seconds or study.seconds, study.planted, effect, study.needs, chosen
        )
    if effect:
        raise InputError(f"effect={effect:g} needs a method to plant it for: add method=NAME.")
    return SimulationParameters(seed, tasks, seconds or 60.0, chosen=chosen)


def _number(
    params: Mapping[str, str], key: str, low: float, high: float, word: str = ""
) -> float | None:
    if key not in params:
        return None
    try:
        value = float(params[key])
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        allowed = f"a number from {low:g} to {high:,.0f}" + (f" or '{word}'" if word else "")
        raise InputError(f"{key} takes {allowed}, not '{params[key]}'.")
    return value
