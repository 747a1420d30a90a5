"""`sources` and `replay`, as processes."""

import json
import shlex

import pytest
import pyxdf

from neuroverdict.acquisition.live.liblsl import marker_outlet
from tests.live_support import unique_name
from tests.support import DATA, cli, json_lines, needs_data, started

QUIET = ("--json", "--publish", "off")
ODDBALL = DATA / "muse-oddball" / "visual-1.csv"


def outcome(output):
    """A run's final verdict and its accounts, without what depends on the clock."""
    verdict, status = json_lines(output, "verdict")[-1], json_lines(output, "status")[-1]
    assert verdict["final"]
    assert verdict["evidence"]["accepted"] > 10
    kept = {key: verdict[key] for key in ("label", "decided", "evidence", "stream_time")}
    kept |= {key: status[key] for key in ("samples", "gaps", "markers", "lost_markers")}
    return kept, verdict["score"]


def run_replayed(file, protocol, *arguments):
    """Run the command that `replay` prints, and see both end by themselves."""
    where = ("--name", unique_name()) if protocol == "lsl" else ("--port", 0)
    with started("replay", file, "--to", protocol, *where, "--speed", "max") as server:
        _, *client = shlex.split(server.stdout.readline())
        done = cli(*client, *arguments, *QUIET)
        assert server.wait(60) == 0
    return done.stdout


@pytest.mark.slow
@needs_data
def test_a_real_oddball_run_is_the_same_from_its_file_over_lsl_and_over_actiview():
    kept, score = outcome(cli("run", ODDBALL, "--detect", "2:1", "--speed", "max", *QUIET).stdout)
    assert (kept["samples"]["received"], kept["markers"]) == (30_732, {"1": 165, "2": 32})
    for protocol, tolerance in (("lsl", 1e-9), ("actiview", 1e-2)):
        replayed = outcome(run_replayed(ODDBALL, protocol, "--detect", "2:1"))
        assert replayed == (kept, pytest.approx(score, rel=tolerance))


@pytest.mark.slow
@needs_data
def test_a_model_gives_the_same_verdicts_from_a_file_over_lsl_and_from_the_recording(tmp_path):
    folder, model, out = DATA / "moscow", tmp_path / "m.nvm", tmp_path / "run.xdf"
    _, *rows = (folder / "cohort.csv").read_text().splitlines()
    rows = [row.rpartition(",") for row in (*rows[:6], *rows[-6:])]
    lines = [f"{start},{folder / path}" for start, _, path in rows]
    (cohort := tmp_path / "cohort.csv").write_text("\n".join(["subject,label,path", *lines]))
    cli("train", cohort, "--method", "coherence-kpls", "--set", "reject=off", "--out", model)
    file = folder / "control" / "S47W1.eea"
    kept, score = outcome(cli("run", file, "--model", model, "--speed", "max", *QUIET).stdout)
    over_lsl = run_replayed(file, "lsl", "--model", model, "--record", out)
    assert outcome(over_lsl) == (kept, pytest.approx(score, abs=1e-6))
    again = cli("run", out, "--model", model, "--speed", "max", *QUIET).stdout
    recorded = "\n".join(text for (text,) in pyxdf.load_xdf(out)[0][3]["time_series"])
    assert json_lines(recorded) == json_lines(over_lsl, "verdict")
    first, second = (
        {(v["evidence"]["accepted"], v["final"]): v["score"] for v in json_lines(text, "verdict")}
        for text in (recorded, again)
    )
    assert len(first) > 50
    assert second == pytest.approx(first, abs=1e-6)


@pytest.mark.windows
def test_sources_lists_streams_boards_and_profiles():
    outlet = marker_outlet(name := unique_name(), local=True)
    listing = json.loads(cli("sources", "--local", "--json").stdout)
    assert {"name": name, "type": "Markers", "channels": 1}.items() <= next(
        stream for stream in listing["lsl"] if stream["id"] == outlet.get_info().source_id()
    ).items()
    assert {"cyton", "muse_2", "synthetic"} <= set(listing["brainflow"])
    assert "streaming" not in listing["brainflow"]
    assert [each["name"] for each in listing["profiles"]] == ["qsi", "activetwo", "comet", "magnes"]
