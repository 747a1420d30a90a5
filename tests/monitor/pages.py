"""Real headless Chromium, for the tests of the monitor's page and the study's."""

import os
import re
import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import UNDER_WINE

CHROMIUM = shutil.which("chromium")
SCRIPT = "<script>window.harmed++</script>"
IMAGE = "<img src=x onerror=window.harmed=1>"


@pytest.fixture(scope="module")
def browser():
    if UNDER_WINE:
        pytest.skip("Wine has no browser")
    if not CHROMIUM and not os.environ.get("CI"):
        pytest.skip("chromium is not on the PATH")
    assert CHROMIUM, "CI needs chromium on the PATH"
    expect.set_options(timeout=90_000)
    quiet = ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=quiet)


@pytest.fixture
def page(browser):
    """Each test also shows that no script fails or is injected, and no request leaves."""
    page = browser.new_page(viewport={"width": 1366, "height": 768}, color_scheme="dark")
    errors, hosts = [], set()
    page.on("pageerror", lambda error: errors.append(error.stack))
    # The browser's console also tells of a server that has gone or refuses, and of pixel reads.
    harmless = re.compile("net::ERR_|getImageData|status of 400")
    page.on("console", lambda line: harmless.search(line.text) or errors.append(line.text))
    page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
    with page.context:
        yield page
        assert errors == []
        assert hosts == {"127.0.0.1"}
        assert page.evaluate("window.harmed") is None
        assert page.locator("body script:not([src]), img").count() == 0


def url_from(stream):
    return next(found[0] for line in stream if (found := re.search(r"http://\S+", line)))


def shows(page, **texts):
    for name, text in texts.items():
        expect(page.locator(f"#{name.replace('_', '-')}")).to_contain_text(text)
