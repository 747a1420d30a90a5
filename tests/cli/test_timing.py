"""The photodiode check and the alignment of a log, as they are typed. The signals are simulated."""

import json

import pytest

from tests.acquisition.markers.test_alignment import LABELS, SAMPLES, SFREQ, triggered
from tests.acquisition.test_photodiode import recording
from tests.support import cli

pytestmark = pytest.mark.slow


def test_inspect_gives_the_delay_and_the_offset_to_use(tmp_path):
    recording("stim").save(path := tmp_path / "check_raw.fif", verbose="error")
    found = json.loads(cli("inspect", path, "--photodiode", "Erg1", "--json").stdout)["photodiode"]
    assert [found[key] for key in ("delay", "jitter", "found", "missed")] == pytest.approx(
        [0.031, 0, 60, 0]
    )
    shown = cli("inspect", path, "--photodiode", "Erg1", "--marker-offset", "0.01").stdout
    assert "Use --marker-offset 0.0310" in shown
    assert "gives no delay" in cli("inspect", path, "--photodiode", "Cz").stdout


def test_a_log_on_its_own_clock_is_refused_until_it_is_aligned(tmp_path):
    triggered().save(path := tmp_path / "p01_raw.fif", verbose="error")
    rows = (f"{at / SFREQ + 12},{label}\n" for at, label in zip(SAMPLES, LABELS, strict=True))
    (log := tmp_path / "p01.csv").write_text("onset,label\n" + "".join(rows))
    assert "align=MARKER" in cli("inspect", path, "--events", log, status=2).stderr
    done = cli("inspect", path, "--events", log, "--param", "align=1,2", "--json")
    assert "offset -12.0000 s" in done.stderr
    assert sum(json.loads(done.stdout)["markers"].values()) == 60
