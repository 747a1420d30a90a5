"""The server's checks, and the life of its process."""

import json
import multiprocessing
import os
import re
import signal
import socket
import subprocess
import sys
import threading
from contextlib import closing, suppress
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import pytest

from neuroverdict.base.errors import InputError
from neuroverdict.cli import console
from neuroverdict.inference.keys import create_keys
from neuroverdict.inference.publisher import Publisher
from neuroverdict.monitor import server
from neuroverdict.monitor.server import serving
from tests.monitor.made import fed, verdict
from tests.support import UNDER_WINE, cli, free_port, json_lines, started, wait_until


@pytest.fixture(scope="module")
def url():
    with serving(fed([verdict()]), 0) as url:
        yield url


def get(url, path="/", **headers):
    """The status, the headers and the first line."""
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request("GET", path, headers=headers)
        with connection.getresponse() as response:
            return response.status, response.headers, response.readline()


def first_event(url):
    return json.loads(get(url, "/events")[2].removeprefix(b"data: "))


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


@pytest.mark.skipif(UNDER_WINE, reason="psutil sees no sockets under Wine")
def test_it_listens_on_loopback_only(url):
    port = urlsplit(url).port
    listening = [c.laddr for c in psutil.Process().net_connections() if c.status == "LISTEN"]
    assert [address.ip for address in listening if address.port == port] == ["127.0.0.1"]


def test_a_taken_port_is_named(url):
    port = urlsplit(url).port
    done = cli("monitor", f"tcp://127.0.0.1:{free_port()}", "--port", port, status=2)
    assert f"port {port}: it is taken" in done.stderr


def test_a_page_that_stops_reading_holds_up_neither_another_nor_the_end():
    relay = fed([verdict(warnings=["long" * 8_000_000])])
    with socket.socket() as stuck, serving(relay, 0) as url:
        stuck.connect(("127.0.0.1", urlsplit(url).port))
        stuck.sendall(b"GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        while b"long" not in stuck.recv(4096):
            pass
        relay.add(verdict(stream_time=2))
        assert first_event(url)["verdict"]["courses"][0]["latest"]["stream_time"] == 2


@pytest.mark.windows
def test_the_process_is_subscribed_on_entry_with_keys_and_gone_on_exit(tmp_path):
    create_keys(tmp_path, overwrite=False)
    before = set(multiprocessing.active_children())
    with closing(Publisher("tcp://127.0.0.1:*", tmp_path)) as publisher:
        publisher.publish(verdict(run="r", seq=1))
        with server.monitor_process(publisher.endpoint, tmp_path) as url:
            assert publisher.displayed
            assert first_event(url)["verdict"]["courses"][0]["latest"]["run"] == "r"
            (child,) = set(multiprocessing.active_children()) - before
    assert not child.is_alive()


@pytest.mark.windows
def test_a_process_that_cannot_start_says_why(tmp_path, monkeypatch):
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(InputError, match=r"did not start.*subscriber\.key_secret is missing"):
        server.monitor_process(endpoint, tmp_path).__enter__()
    monkeypatch.setattr(server, "_START_SECONDS", 0.1)
    with pytest.raises(InputError, match="heard nothing"):
        server.monitor_process(endpoint, None).__enter__()


@pytest.mark.windows
def test_the_process_does_not_outlive_a_killed_parent():
    script = (
        "import sys\n"
        "from neuroverdict.monitor.server import monitor_process\n"
        "with monitor_process(sys.argv[1], None) as url:\n"
        "    print(url, flush=True)\n"
        "    input()\n"
    )

    def gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with closing(Publisher("tcp://127.0.0.1:*")) as publisher:
        publisher.publish(verdict(run="r", seq=1))
        with psutil.Popen([sys.executable, "-c", script, publisher.endpoint], **pipes) as parent:
            assert parent.stdout.readline().startswith(b"http://")
            children = parent.children(recursive=True)
            parent.kill()
        assert children
        wait_until(lambda: all(map(gone, children)))


@pytest.mark.parametrize(
    ("terminal", "remote", "opens"), [(True, False, 1), (False, False, 0), (True, True, 0)]
)
def test_a_browser_opens_only_for_someone_at_this_screen(monkeypatch, terminal, remote, opens):
    class Now:
        def __init__(self, target, args, daemon):
            self.start = lambda: target(*args)

    opened = []
    monkeypatch.setattr(console.threading, "Thread", Now)
    monkeypatch.setattr(console.webbrowser, "open", opened.append)
    monkeypatch.setattr(console, "interactive", lambda: terminal)
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.delenv("SSH_CONNECTION", raising=False)
    if remote:
        monkeypatch.setenv("SSH_CONNECTION", "a b c d")
    console.open_page("http://127.0.0.1:1/")
    assert len(opened) == opens


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_in_a_terminal_the_page_stays_after_the_run_until_ctrl_c():
    ours, theirs = os.openpty()
    terminal = {"stdin": theirs, "stdout": theirs, "env": os.environ | {"SSH_CONNECTION": "x"}}
    arguments = ("--duration", 1, "--speed", "max", "--publish", "tcp://127.0.0.1:*", "--json")
    with started("run", "sim:qsi", "--monitor", *arguments, **terminal) as run:
        os.close(theirs)
        screen = threading.Thread(target=drain, args=(ours,))
        screen.start()
        url = re.search(r"http://\S+", run.stderr.readline())[0]
        assert "until you press Ctrl-C" in run.stderr.readline()
        wait_until(lambda: first_event(url)["status"]["state"] == "ended")
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 0
    screen.join()


def drain(terminal):
    with suppress(OSError):
        while os.read(terminal, 4096):
            pass
    os.close(terminal)


@pytest.mark.slow
def test_the_demo_with_its_monitor_ends_by_itself_with_a_verdict_on_an_oddball_task():
    done = cli("demo", "--monitor", "--speed", "max", "--json")
    assert re.search(r"The monitor is at http://127\.0\.0\.1:\d+/", done.stderr)
    last = json_lines(done.stdout, "verdict")[-1]
    assert (last["final"], last["simulated"], last["label"]) == (True, True, "patient")
    assert set(last["evidence"]["conditions"]) == {"auditory/target", "auditory/standard"}
