"""The server's checks of a request."""

import pytest

from neuroverdict.monitor.server import serving
from tests.monitor.made import fed, get, verdict


@pytest.fixture(scope="module")
def url():
    with serving(fed([verdict()]), 0) as url:
        yield url


@pytest.mark.parametrize("path", ["/", "/main.js", "/events"])
@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        # As through a tunnel, whose own port is another.
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),
        ({"Host": "[::1]:9000"}, 200),
        ({"Host": "site.example"}, 403),
        ({"Host": "localhost.example", "Origin": "http://localhost.example"}, 403),
        ({"Host": "127.0.0.1.example:80"}, 403),
        ({"Origin": "http://site.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9001"}, 403),
    ],
)
def test_host_and_origin(url, path, headers, status):
    found, answer, _ = get(url, path, **headers)
    assert found == status
    assert answer["Content-Security-Policy"].startswith("default-src 'none'; script-src 'self';")


@pytest.mark.parametrize("path", ["/nothing", "/app.py", "/../app.py", "/page/main.js"])
def test_only_the_page_is_served(url, path):
    assert get(url, path)[0] == 404


@pytest.mark.parametrize(
    ("query", "status"),
    [("channel=Cz&other=1", 200), ("seconds=31", 400), ("seconds=nan", 400), ("notch=7", 400)],
)
def test_a_view_that_cannot_be_drawn_is_refused(url, query, status):
    assert get(url, f"/events?{query}")[0] == status
