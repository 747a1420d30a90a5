"""How a report breaks into pages, in a real browser."""

import pytest

import neuroverdict as nv
from tests.monitor.pages import browser  # noqa: F401 (a fixture)

# Columns are broken by the same rules as pages, and a script can see what fell into which.
STRANDED = """height => {
  document.body.style.cssText = `width: 690px; columns: 690px; column-fill: auto; margin: 0;`;
  document.body.style.height = `${height}px`;
  const column = element => Math.floor(element.getClientRects()[0].left / 690 + 0.01);
  const first = heading => heading.parentElement.querySelector("img, td");
  const headings = [...document.querySelectorAll("h2, h4")];
  const stranded = headings.filter(heading => column(heading) != column(first(heading)));
  return [headings.length, stranded.map(heading => heading.innerText)];
}"""


@pytest.mark.slow
def test_no_heading_is_left_at_the_foot_of_a_page(browser, tmp_path):  # noqa: F811
    options = {"params": {"paradigm": "auditory-oddball"}, "duration": 20}
    nv.report_recording("sim:qsi", tmp_path / "page.html", options=options)
    page = browser.new_page()
    page.emulate_media(media="print")
    page.goto((tmp_path / "page.html").as_uri())
    for height in range(800, 1200, 20):
        count, stranded = page.evaluate(STRANDED, height)
        assert (count > 8, stranded) == (True, [])
