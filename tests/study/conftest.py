"""The browser's fixtures, and reports that take no time."""

import pytest

from tests.monitor.pages import browser, page

__all__ = ["browser", "page"]


@pytest.fixture
def plain_reports(monkeypatch):
    """Drawing a run's report takes seconds, and the tests that run the command cover it."""

    def report(original, path, **_):
        path.write_text(original.name)

    monkeypatch.setattr("neuroverdict.study.saver.report_recording", report)
