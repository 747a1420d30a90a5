"""Serves the page on loopback, and follows a run for it."""

import asyncio
import errno
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from neuroverdict.base.errors import InputError, import_extra
from neuroverdict.base.processes import child_process, received, send
from neuroverdict.inference import wire
from neuroverdict.inference.subscriber import Subscriber
from neuroverdict.monitor.relay import Relay

_MOST_CONNECTIONS = 64
_FAREWELL_SECONDS = 2.0
_START_SECONDS = 60.0


@contextmanager
def monitor_process(endpoint: str, keys: Path | None) -> Iterator[str]:
    """Serve from a process of its own, which cannot slow the run at `endpoint`.

    The URL is yielded once the page is served and the run has been heard.
    """
    # A run that listens on every interface is reached on loopback.
    endpoint = re.sub(r"//0\.0\.0\.0:", "//127.0.0.1:", endpoint).replace("//[::]:", "//[::1]:")
    with child_process(_serve_parent, endpoint, keys) as child:
        answer = f"It heard nothing from {endpoint}. Check the endpoint and the keys."
        with suppress(EOFError, OSError):
            if child.poll(_START_SECONDS):
                answer = child.recv()
        if not answer.startswith("http://"):
            raise InputError(f"The monitor did not start. {answer}")
        yield answer


def _serve_parent(parent: Connection, endpoint: str, keys: Path | None) -> None:
    """Answer with the URL, or why there is none."""
    stop, answer = threading.Event(), partial(send, parent)

    def await_end() -> None:
        next(received(parent), None)
        stop.set()

    threading.Thread(target=await_end, daemon=True).start()
    try:
        serve(endpoint, 0, keys, stop, on_subscribed=answer, drain_seconds=5.0)
    except InputError as error:
        answer(str(error))


def serve(
    endpoint: str,
    port: int,
    keys: Path | None,
    stop: threading.Event,
    *,
    on_serving: Callable[[str], object] = lambda url: None,
    on_subscribed: Callable[[str], object] = lambda url: None,
    drain_seconds: float = 0.0,
) -> None:
    """Follow one run after another until `stop` is set. Port 0 is any that is free.

    Messages that are still on their way by then are taken for up to `drain_seconds`.
    """
    relay = Relay(endpoint)
    topics = wire.MONITOR_TOPICS
    with Subscriber(endpoint, topics=topics, keys=keys) as subscriber, serving(relay, port) as url:
        on_serving(url)
        heard = False
        while not stop.is_set():
            if message := subscriber.receive(0.1):
                relay.add(message)
                if not heard:
                    heard = True
                    on_subscribed(url)
        deadline = time.monotonic() + drain_seconds
        while heard and not subscriber.ended and time.monotonic() < deadline:
            if not (message := subscriber.receive(1.0)):
                break
            relay.add(message)


@contextmanager
def serving(relay: Relay, port: int, app: Any = None) -> Iterator[str]:
    """Serve from a thread, and yield the URL. Open pages get the last state before it ends."""
    import_extra("starlette", "monitor")
    uvicorn = import_extra("uvicorn", "monitor")
    from neuroverdict.monitor.app import build_app

    config = uvicorn.Config(
        app or build_app(relay),
        interface="asgi3",
        http="h11",
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        proxy_headers=False,
        server_header=False,
        limit_concurrency=_MOST_CONNECTIONS,
    )
    server = uvicorn.Server(config)

    async def run(listener: socket.socket) -> None:
        task = asyncio.create_task(server.serve([listener]))
        while not (task.done() or server.should_exit):
            await asyncio.wait([task], timeout=0.1)
        await asyncio.wait([task], timeout=_FAREWELL_SECONDS)
        # A page that has stopped reading would be waited for without end.
        for connection in list(server.server_state.connections):
            connection.transport.abort()
        await task

    with _listen(port) as listener:
        thread = threading.Thread(target=lambda: asyncio.run(run(listener)), daemon=True)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        thread.start()
        try:
            yield url
        finally:
            relay.closing = server.should_exit = True
            thread.join()


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        taken = error.errno == errno.EADDRINUSE
        cause = "it is taken, perhaps by another monitor" if taken else error.strerror
        raise InputError(
            f"Cannot serve on port {port}: {cause}. Choose another with --port, or 0 for any."
        ) from error
