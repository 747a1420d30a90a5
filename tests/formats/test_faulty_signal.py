"""Stored models against what release a8f5630 gave, on clean signal and with a faulty electrode."""

import json
from pathlib import Path

import pytest

from scripts.pin_faults import outcome

PINNED = json.loads(Path(__file__).with_name("faults.json").read_text())
COMPARED = ("noisy", "unrelated")
"""These faults show against the other channels. That release saw only those near the model's."""


@pytest.mark.slow
@pytest.mark.parametrize("case", PINNED)
def test_a_stored_model_gives_what_it_gave_or_finds_the_fault_sooner(case):
    name, fault = case.split("/")
    now, then = outcome(name, fault), PINNED[case]
    assert (now["accepted"], now["reasons"]) == (then["accepted"], then["reasons"])
    if fault in COMPARED:
        assert now["interpolated"].keys() == then["interpolated"].keys()
        assert all(now["interpolated"][key] >= n for key, n in then["interpolated"].items())
    else:
        assert now["interpolated"] == then["interpolated"]
        assert now["scores"] == pytest.approx(then["scores"], abs=1e-8)
