"""Every form of the demo ends decided. Its data is simulated."""

import pytest

from tests.support import cli, json_lines


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize(
    ("flags", "label"), [((), "patient"), (("--monitor",), "patient"), (("--digits",), "7")]
)
def test_the_demo_ends_decided(flags, label, seed):
    done = cli("demo", *flags, "--seed", seed, "--speed", "max", "--json")
    final = json_lines(done.stdout, "verdict")[-1]
    assert (final["final"], final["label"], final["decided"]) == (True, label, True)
    assert final["warnings"] == []
    assert "power common to all channels differs" not in done.stdout
