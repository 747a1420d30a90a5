"""Makes the pictures in docs/images, from simulated data only. It needs Chromium on the PATH.

Run it as `python scripts/pictures.py`.
"""

import io
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.resources import files
from pathlib import Path

from PIL import Image
from playwright.sync_api import Locator, Page, expect, sync_playwright

import neuroverdict as nv
from neuroverdict.acquisition.simulator import simulate_cohort
from neuroverdict.acquisition.simulator.studies import STUDIES
from neuroverdict.monitor.server import monitor_process

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
_EFFECT = 3.0


@contextmanager
def browser_page() -> Iterator[Page]:
    """A page of a laptop's size, in a browser that asks nothing of the network."""
    quiet = ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        yield browser.new_page(viewport={"width": 1366, "height": 768}, color_scheme="dark")


def save(page: Page | Locator, path: Path) -> None:
    """Write a screenshot with 256 colours, which makes it a third of the size."""
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        path, optimize=True
    )


def show_run(page: Page, source: object, **arguments: object) -> None:
    """Run `source` with a monitor, and leave its last state in `page`."""
    with ExitStack() as stack:

        def on_message(message: nv.Message) -> None:
            if isinstance(message, nv.Status) and message.seq == 1:
                page.goto(stack.enter_context(monitor_process(str(message.endpoint), None)))

        nv.run(source, publish="tcp://127.0.0.1:*", on_message=on_message, **arguments)
        expect(page.locator("#state")).to_have_text("Run ended", timeout=120_000)
        page.wait_for_timeout(1000)


def show_study(page: Page, folder: Path) -> None:
    """Take a simulated participant through the example study, and picture its second block."""
    folder.mkdir()
    example = (files("neuroverdict.study") / "example.toml").read_text("utf-8")
    (folder / "study.toml").write_text(example.replace("seconds = 90", "seconds = 180"), "utf-8")
    command = [sys.executable, "-m", "neuroverdict", "study", str(folder)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as study:
        try:
            page.goto(re.search(r"http://\S+", study.stdout.readline())[0])
            page.fill("#subject", "01")
            page.fill("[data-field=age]", "31")
            page.select_option("[data-field=group]", "patient")
            page.get_by_role("button", name="Fit the headset").click()
            for _ in range(2):
                page.locator("#blocks .primary").click(timeout=120_000)
                expect(page.locator("#activity")).to_contain_text("●", timeout=120_000)
            page.fill("#note", "coughed")
            page.press("#note", "Enter")
            expect(page.locator("#remaining")).to_have_text(re.compile(r"^4\d s"), timeout=120_000)
            save(page, IMAGES / "study.png")
        finally:
            study.terminate()


def show_p300(page: Page, folder: Path) -> None:
    """The run and the report of the guide to a P300."""
    asked = {"detect": "auditory/target:auditory/standard", "measure": "Pz:0.3,0.5"}
    options = {"params": {"paradigm": "auditory-oddball"}, "marker_offset": 0.031}
    recording = folder / "p02.xdf"
    show_run(page, "sim:qsi", options=options, record=recording, stop_at_sme=1.5, **asked)
    save(page, IMAGES / "p300-monitor.png")
    asked = {"epochs": "auditory/target,auditory/standard", "measure": "Pz:0.3,0.5"}
    nv.report_recording(recording, folder / "p02.html", settings={"tfr": "wavelet"}, **asked)
    page.goto((folder / "p02.html").as_uri())
    save(page.locator("#evoked"), IMAGES / "p300-report.png")


def main() -> None:
    """Picture the monitor and the report on simulated subjects, and a study's page."""
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as name, browser_page() as page:
        folder = Path(name)
        cohort = simulate_cohort("erp-linear", folder, subjects=60, effect=_EFFECT)
        model = nv.train(cohort, "erp-linear", cache=False)
        params = {"method": "erp-linear", "effect": str(_EFFECT), "paradigm": "auditory-oddball"}
        recording = folder / "simulated.xdf"
        study = STUDIES["erp-linear"]
        options = nv.SourceOptions(
            params=params, duration=150, sfreq=study.sfreq, channels=study.channels
        )
        show_run(page, "sim:qsi", model=model, options=options, record=recording)
        save(page, IMAGES / "monitor.png")
        show_p300(page, folder)
        page.emulate_media(color_scheme="light")
        page.set_viewport_size({"width": 1366, "height": 860})
        show_study(page, folder / "study")
        nv.report_recording(recording, folder / "report.html")
        page.set_viewport_size({"width": 1090, "height": 1085})
        page.goto((folder / "report.html").as_uri())
        save(page, IMAGES / "report.png")


if __name__ == "__main__":
    main()
