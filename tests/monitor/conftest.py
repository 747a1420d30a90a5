"""The browser's fixtures."""

from tests.monitor.pages import browser, page

__all__ = ["browser", "page"]
