"""`inspect` in Python, and how its result and a verdict look at a prompt and in a notebook."""

import json

import msgspec

import neuroverdict as nv
from tests.cohorts import cohort, model, rows
from tests.support import cli


def test_inspect_gives_what_the_command_prints():
    path = rows(cohort("riemann"))[0]["path"]
    found = nv.inspect(path, options={"bad": ["Cz"]})
    printed = json.loads(cli("inspect", path, "--bad", "Cz", "--json").stdout)
    assert json.loads(msgspec.json.encode(found)) == printed
    assert "(1 not good) at 204.8 Hz, 20.0 s" in repr(found)


def test_a_verdict_is_one_short_line_and_its_table_keeps_labels_as_text():
    verdict = nv.run(rows(cohort("riemann"))[0]["path"], model("riemann"))
    verdict.label, verdict.warnings = "<b>", ["<script>"]
    line, table = repr(verdict), verdict._repr_html_()
    assert line.startswith("<Verdict | riemann: <b>, undecided, P(patient) = 0.")
    assert line.endswith("rejected (simulated), after 20.0 s, 1 warning>")
    assert all(text in table for text in ("&lt;b&gt;", "&lt;script&gt;", verdict.reason[:20]))
    verdict.label = None
    assert "P(" not in repr(verdict) + verdict._repr_html_()


def test_a_run_that_stops_early_records_whole_events_which_read_raw_gives_once(tmp_path):
    options = {"params": {"paradigm": "auditory-oddball"}}
    arguments = {"detect": "auditory/target:auditory/standard", "stop_when_decided": True}
    nv.run("sim:qsi", options=options, record=(path := tmp_path / "a.xdf"), **arguments)
    stored = nv.inspect(path)
    assert (stored.warnings, "auditory/target" in stored.markers) == ([], True)
    assert nv.inspect(nv.read_raw(path)).markers == stored.markers
