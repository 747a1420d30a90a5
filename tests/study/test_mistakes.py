"""An operator who makes mistakes, in real Chromium. Screenshots are left in `tmp_path`."""

import re
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.monitor.pages import IMAGE, shows, url_from
from tests.study.lab import Headset, bids_errors, in_dataset, outcomes, table
from tests.support import started

pytestmark = pytest.mark.slow
STUDY = """name = "Mistakes"
source = "{source}"
{top}
[participant]
age = {{ min = 18, max = 65, units = "year" }}
group = ["control", "patient"]
[session]
panss = {{ min = 30, max = 210 }}
"""
BLOCK = '[[block]]\ntask = "{}"\nseconds = {}\n'
# The elements whose text is cut off, or sticks out of the page.
CUT = """() => [...document.querySelectorAll("#study *, main h2, main .text, header *")].filter(
  (node) => node.checkVisibility() && !node.matches("input, select") && node.clientWidth && (
    node.scrollWidth > node.clientWidth + 1 || node.scrollHeight > node.clientHeight + 2
    || node.getBoundingClientRect().right > innerWidth)
).map((node) => node.id || node.textContent)"""


@contextmanager
def launched(page, folder, source, blocks, top=""):
    (folder / "study.toml").write_text(STUDY.format(source=source, top=top) + blocks)
    with started("study", folder) as study:
        page.goto(url_from(study.stdout))
        yield


def press(within, name):
    within.get_by_role("button", name=name).click(timeout=90_000)


def enter(page, subject, **fields):
    page.fill("#subject", subject)
    for name, text in fields.items():
        page.fill(f"#entry [data-field={name}]", text)
    page.press("#subject", "Enter")


def test_runs_are_repeated_accepted_and_moved_and_an_id_is_corrected(page, tmp_path):
    folder, headset = tmp_path / "study", Headset(serial="Unit 1")
    folder.mkdir()
    blocks, dialog = page.locator("#blocks"), page.locator("#correction")

    def record(button, stop=False):
        blocks.get_by_role("button", name=button).dblclick(timeout=90_000)
        shows(page, activity="Recording rest", stream=re.compile(r"Signal[1-3] s"))
        expect(page.locator("#problems")).to_be_hidden()
        if stop:
            page.click("#stop")
        shows(page, activity="Not recording")

    with launched(
        page, folder, f"lsl:{headset.name}", BLOCK.format("rest", 6), "options.timeout = 6"
    ):
        with headset:
            enter(page, "01", age="310")
            shows(page, problems="age must be at most 65")
            enter(page, "01", age="31", panss="95")
            record("Start", stop=True)
            shows(page, blocks="stopped", advice="was kept, but is not used")
            record("Repeat")
            shows(page, blocks="✓ done (run 2)")
            record("Repeat", stop=True)
            shows(page, blocks="✓ done (run 2)", advice="Run 2 is still the one that is used")
            page.fill("#note", "about the first person")
            page.click("#finish")
            shows(page, progress="3195✓ done", progress_note="1 of 1 complete")

            enter(page, "1", age="40")
            shows(page, question=re.compile(r"Participant 01 \(age 31\) was here on \d{4}-"))
            page.screenshot(path=tmp_path / "same-person.png")
            press(page, "Another person: add 1")
            expect(page.locator("#note")).to_have_value("")
            record("Start", stop=True)
            press(blocks, "Accept")
            shows(page, blocks="✓ accepted")
        shows(page, problems="No signal is coming")
        with Headset(headset.name, "Unit 2"):
            press(blocks, "Repeat")
            shows(page, question=re.compile(r"Unit 2.*Unit 1.*Is this the right device"))
            press(page, "is wearing it")
            shows(page, activity="Recording rest")
            press(blocks, "Keep both")
            shows(page, blocks="(runs 1 and 2)")

            page.click("#correct")
            page.fill("#new-subject", "02")
            dialog.locator("[data-field=group]").select_option("patient")
            page.fill("#reason", IMAGE)
            press(dialog, "Save")
            shows(page, changes=f"id was changed from 1 to 02. Reason: {IMAGE}", who="02")
            press(dialog.locator("tr").last, "Move")
            page.fill("#move-subject", "01")
            page.fill("#move-session", "2")
            page.screenshot(path=tmp_path / "correction.png")
            press(dialog, "Move the run")
            press(page, "Yes, it belongs to 01")
            shows(page, changes="was moved to participant 01, session 2")
            press(dialog, "Exclude")
            shows(page, correction_outcome="Say why")
            page.fill("#reason", "Asleep")
            press(dialog, "Exclude")
            shows(page, runs="not used: Asleep")
            press(dialog, "Close")
            page.click("#finish")
            shows(page, progress="40patientexcluded", progress_note="2 of 3 complete")
            expect(page.locator("#progress a")).to_have_count(3)
            page.screenshot(path=tmp_path / "list.png")
            with page.expect_popup() as opened:
                page.locator("#progress a").last.click()
            expect(opened.value.locator("body")).to_contain_text("about the first person")
            opened.value.screenshot(path=tmp_path / "report.png")
    assert in_dataset(folder) == ["sub-01_ses-1_task-rest_run-2", "sub-01_ses-2_task-rest_run-1"]
    assert len(list(folder.rglob("*.xdf"))) == 5
    assert not any(b"first person" in path.read_bytes() for path in folder.rglob("sub-02*.*"))
    assert bids_errors(folder) == []


def test_the_controls_do_what_was_meant_with_seven_tabs_on_a_low_screen(browser, tmp_path):
    tasks = ["eyesclosed", "eyesopen", "mismatch", "oddball", "workingmemory", "finalrest"]
    blocks = "".join(BLOCK.format(task, 600) for task in tasks)
    low = {"width": 1366, "height": 650}
    with Headset() as headset, browser.new_context(viewport=low) as context:
        page = context.new_page()
        with launched(page, tmp_path, f"lsl:{headset.name}", blocks):
            enter(page, "01", age="31", panss="95")
            page.select_option("#channel", "P4")
            press(page, "Mark bad")
            shows(page, marked="Marked bad: P4")
            press(page.locator("#blocks li").first, "Start")
            page.dblclick("#pause")
            shows(page, activity="Paused")
            page.click("#pause")
            shows(page, activity="Recording", head_note="7 of 8")
            page.keyboard.press("Space")
            # Once this later action has arrived, the key's would have too.
            page.fill("#note", "after the key")
            page.press("#note", "Enter")
            shows(page, last_note="after the key", activity="Recording")
            page.screenshot(path=tmp_path / "low.png")
            assert page.evaluate(CUT) == []

            tabs = [context.new_page() for _ in range(6)]
            for tab in tabs:
                tab.goto(page.url)
            shows(tabs[-1], activity="Recording")
            tabs[-1].click("#stop")
            shows(page, advice="eyesclosed was stopped")
    assert outcomes(tmp_path, "01") == [("eyesclosed", 1, "stopped")]


def test_unblinding_rebuilds_the_reports_with_their_verdicts(page, tmp_path):
    blocks = BLOCK.format("rest", 12) + 'model = "alpha-t4"\n[options]\nspeed = 8\n'
    with launched(page, tmp_path, "sim:comet", blocks, top="blind = true"):
        enter(page, "01", panss="95")
        press(page, "Start")
        shows(page, blocks="✓ done")
        page.click("#finish")
        shows(page, finished="Open their report")
    with launched(page, tmp_path, "sim:comet", blocks):
        shows(page, progress="Report")
        with page.expect_popup() as opened:
            page.locator("#progress a").click()
        report = opened.value
        expect(report.locator("body")).to_contain_text("alpha-t4")
        report.get_by_text("Open the run's report").click()
        expect(report.locator("body")).to_contain_text("alpha-t4")
    assert table(tmp_path, "*_sessions.tsv") == [{"session_id": "ses-1", "panss": "95"}]
