"""An operator's day in real Chromium, on real LSL. Each step leaves a screenshot in `tmp_path`."""

import itertools
import re
from contextlib import contextmanager

import mne
import numpy as np
import pytest
import pyxdf
from playwright.sync_api import expect

from tests.monitor.pages import IMAGE, SCRIPT, shows, url_from
from tests.study.lab import FIELDS, SFREQ, Headset, bids_errors, in_dataset, outcomes, runs, table
from tests.support import started, wait_until

STUDY = """
name = "Oddball <b>pilot</b>"
source = "lsl:{name}"
[options]
timeout = 6
{fields}
[[block]]
task = "rest"
seconds = 8
[[block]]
task = "oddball"
paradigm = "auditory-oddball"
config = "short.toml"
detect = "auditory/target:auditory/standard"
"""
SHORT = "trials = 24\ninterval = 0.3\njitter = 0.05\ntarget_share = 0.2\nmargin = 1\n"


@pytest.mark.slow
def test_two_participants_with_a_lost_source_and_a_kill(page, tmp_path):
    folder, headset, steps = tmp_path / "my study é", Headset(), itertools.count(1)
    folder.mkdir()
    (folder / "study.toml").write_text(STUDY.format(name=headset.name, fields=FIELDS))
    (folder / "short.toml").write_text(SHORT)

    def look(name, at=page):
        at.screenshot(path=tmp_path / f"{next(steps):02d}-{name}.png")

    @contextmanager
    def launched():
        with started("study", folder) as study:
            page.goto(url_from(study.stdout))
            yield study

    def block(name):
        return page.locator("#blocks li", has=page.locator(f"b:text-is('{name}')"))

    def begin(name, button, file):
        block(name).get_by_role("button", name=button).click(timeout=90_000)
        shows(page, activity=f"Recording {name}", advice=file, recording=file, remaining="s left")

    def enter(subject, age, group, remark=""):
        page.fill("#subject", subject)
        page.fill("[data-field=age]", age)
        page.select_option("[data-field=group]", group)
        page.fill("[data-field=remark]", remark)
        page.get_by_role("button", name="Fit the headset").click()

    def finish():
        expect(block("oddball")).to_contain_text("✓ done")
        shows(page, advice="No block is left")
        look("all-done")
        page.click("#finish")
        shows(page, finished="Open their report")

    with launched() as study:
        shows(page, state="Connecting", study_name="<b>pilot</b>")
        look("no-headset")
        with headset:
            enter("../01", "31", "patient")
            shows(page, problems="letters (a-z) and digits, not '../01'", state="Streaming")
            look("bad-id")
            enter("01", "31", "patient", SCRIPT)
            shows(page, who=SCRIPT, activity="Not recording", head_note="8 of 8")
            page.select_option("#electrode", "Pz")
            page.click("#mark")
            shows(page, marked="Marked bad: Pz", electrodes="Pz marked bad")
            look("fitting")
            begin("rest", "Start", "sub-01_task-rest_run-1.xdf")
            page.click("#pause")
            shows(page, activity="Paused")
            page.fill("#note", IMAGE)
            page.press("#note", "Enter")
            shows(page, last_note=IMAGE)
            page.reload()
            shows(page, activity="Paused", marked="Pz", electrodes="Pz marked bad")
            look("paused")
            page.click("#pause")
            expect(block("rest")).to_contain_text("✓ done")
            begin("oddball", "Start", "sub-01_task-oddball_run-1.xdf")
            shows(page, markers="auditory/target")
            page.click("#pause")
            shows(page, markers="stimulate/paused")
            page.click("#pause")
            shows(page, markers="stimulate/resumed", conditions="auditory/target")
            look("oddball")
            finish()
            look("finished")
            with page.expect_popup() as opened:
                page.get_by_text("Open their report").click()
            report = opened.value
            expect(report.locator("body")).to_contain_text(IMAGE)
            expect(report.locator("body")).to_contain_text("Paused, and so marked as bad")
            expect(report.locator("body")).to_contain_text("marked bad in this run: Pz")
            look("report", report)
            report.get_by_text("Open the run's report").last.click()
            expect(report.locator("body")).to_contain_text("auditory/target")

            enter("02", "28,5", "control")
            begin("rest", "Start", "sub-02_task-rest_run-1.xdf")
            shows(page, stream=re.compile(r"Signal[1-9] s"))
        shows(page, activity="No signal")
        look("stalled")
        expect(block("rest")).to_contain_text("source lost")
        shows(page, problems="No signal is coming", state="Connecting")
        shows(page, advice=re.compile(r"lost during rest. A recording of \d s was kept"))
        look("lost")
        with headset:
            begin("rest", "Repeat", "sub-02_task-rest_run-2.xdf")
            expect(page.locator("#problems")).to_be_hidden()
            expect(block("rest")).to_contain_text("✓ done")
            begin("oddball", "Start", "sub-02_task-oddball_run-1.xdf")
            shows(page, markers="auditory/target")
            study.kill()
            shows(page, problems="does not answer")
            look("killed")
            # The presenter shares the pipe, which therefore ends only once that has left too.
            assert "Traceback" not in study.stderr.read()
    originals = {path: path.read_bytes() for path in folder.rglob("*.xdf")}
    with headset, launched():
        shows(page, who="Participant 02", advice="The program was ended during oddball")
        expect(block("oddball")).to_contain_text("recovered")
        look("recovered")
        begin("oddball", "Repeat", "sub-02_task-oddball_run-2.xdf")
        finish()
        shows(page, progress="28.5control✓ done✓ doneReport", progress_note="2 of 2")
        page.click("#theme")
        look("list")
        wait_until(lambda: all(run["saved"] for run in runs(folder, "02")))

    assert bids_errors(folder) == []
    assert all(path.read_bytes() == before for path, before in originals.items())
    assert outcomes(folder, "02") == [
        ("rest", 1, "source lost"),
        ("rest", 2, "done"),
        ("oddball", 1, "recovered"),
        ("oddball", 2, "done"),
    ]
    assert [stem[-5:] for stem in in_dataset(folder)] == ["run-1", "run-1", "run-2", "run-2"]
    assert [list(row.values()) for row in table(folder, "participants.tsv")] == [
        ["sub-01", "31", "patient", SCRIPT],
        ["sub-02", "28.5", "control", "n/a"],
    ]

    events = table(folder, "sub-01_task-rest_run-1_events.tsv")
    assert {"electrode/bad/Pz", f"note/{IMAGE}"} < {row["trial_type"] for row in events}
    paused = sum(float(row["duration"]) for row in events if row["trial_type"] == "BAD_pause")
    raw = mne.io.read_raw(folder / "sub-01/eeg/sub-01_task-rest_run-1_eeg.vhdr", verbose="error")
    assert paused >= 1
    assert raw.n_times == (8 + paused) * SFREQ

    # Each stimulus is in the dataset, and on the sample that was taken as it was presented.
    sequences = []
    for stem in ("sub-01_task-oddball_run-1", "sub-02_task-oddball_run-2"):
        sent = [row for row in table(folder, f"{stem}_stimuli.tsv") if "audi" in row["trial_type"]]
        kept = [row for row in table(folder, f"{stem}_events.tsv") if "audi" in row["trial_type"]]
        sequences.append([row["trial_type"] for row in sent])
        assert [row["trial_type"] for row in kept] == sequences[-1]
        assert len(kept) == 24
        as_sent = {"synchronize_clocks": False, "dejitter_timestamps": False}
        streams, _ = pyxdf.load_xdf(next(folder.rglob(f"{stem}.xdf")), **as_sent)
        stamps = streams[0]["time_stamps"][[int(row["sample"]) for row in kept]]
        np.testing.assert_allclose(stamps, [float(row["lsl_time"]) for row in sent], 0, 1 / SFREQ)
    assert sequences[0] != sequences[1]
