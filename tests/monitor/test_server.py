"""The server's socket, and the life of its process."""

import multiprocessing
import socket
import subprocess
import sys
from contextlib import closing
from urllib.parse import urlsplit

import psutil
import pytest

from neuroverdict.base.errors import InputError
from neuroverdict.inference.keys import create_keys
from neuroverdict.inference.publisher import Publisher
from neuroverdict.monitor import server
from neuroverdict.monitor.server import serving
from tests.monitor.made import fed, first_event, verdict
from tests.support import UNDER_WINE, cli, free_port, wait_until


@pytest.fixture(scope="module")
def url():
    with serving(fed([verdict()]), 0) as url:
        yield url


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
