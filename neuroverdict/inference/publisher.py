"""Publishes a run's messages on ZeroMQ, and never waits for a subscriber while the run lasts."""

import threading
import time
from pathlib import Path

import zmq

from neuroverdict.base.endpoint import parse_endpoint
from neuroverdict.base.errors import InputError
from neuroverdict.base.output import consents
from neuroverdict.inference import wire
from neuroverdict.inference.keys import secure_publisher
from neuroverdict.inference.messages import Message, Status, Verdict

_SERVICE_SECONDS = 0.05
# A subscriber that is already waiting tries to connect every 100 to 200 ms.
_GATHER_SECONDS = 0.3
_LINGER_MS = 2000
_BACKLOG_MESSAGES = 128
_DISPLAY = wire.DISPLAY.encode()


class Publisher:
    """Keeps 128 messages for a subscriber that is behind. Beyond that it misses some.

    The count is low because the maps of 256 channels take 2 MB a message. Thousands of small
    messages also fit into the buffers of the system and of the subscriber itself.
    """

    def __init__(self, endpoint: str, keys: Path | None = None, insecure: bool = False) -> None:
        address, local = parse_endpoint(endpoint)
        if not (local or keys or consents(insecure)):
            raise InputError(
                f"{endpoint} can be reached from other machines, and verdicts are health data. "
                "Give the option `keys` (a folder made by `neuroverdict keys DIR`), or the option "
                "`insecure`."
            )
        self._context = zmq.Context()
        try:
            self._bind(address, keys)
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self.endpoint: str = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self.displayed = False
        """Whether a monitor is subscribed."""
        self.congested = False
        """Whether some subscriber has missed messages."""
        self._bound = time.monotonic()
        self._current: dict[str, list[bytes]] = {}
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="publisher", daemon=True)
        self._thread.start()

    def _bind(self, address: str, keys: Path | None) -> None:
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.sndhwm = _BACKLOG_MESSAGES
        self._socket.ipv6 = "[" in address
        self._socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        self._socket.setsockopt(zmq.XPUB_NODROP, 1)
        self._auth_socket = None
        if keys:
            self._admitted = secure_publisher(self._socket, keys)
            self._auth_socket = self._context.socket(zmq.REP)
            self._auth_socket.bind("inproc://zeromq.zap.01")
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            taken = error.errno == zmq.EADDRINUSE
            cause = "the port is taken, perhaps by another run" if taken else error.strerror
            raise InputError(
                f"Cannot publish on {address}: {cause}. Choose another endpoint with the option "
                "`publish`, or set it to off."
            ) from error

    def gather(self) -> None:
        """Let subscribers that were started first connect, so that they miss nothing."""
        time.sleep(max(0.0, self._bound + _GATHER_SECONDS - time.monotonic()))

    def publish(self, message: Message) -> None:
        """Send without waiting. Only the latest status and verdicts are kept for latecomers."""
        frames = wire.encode(message)
        with self._lock:
            self._send(frames)
            if isinstance(message, Status | Verdict):
                self._current[message.method if isinstance(message, Verdict) else ""] = frames

    def _send(self, frames: list[bytes]) -> None:
        try:
            self._socket.send_multipart(frames, zmq.DONTWAIT)
        except zmq.Again:
            # One subscriber's queue is full. Note it, and let the others have the message.
            self.congested = True
            self._socket.setsockopt(zmq.XPUB_NODROP, 0)
            self._send(frames)
            self._socket.setsockopt(zmq.XPUB_NODROP, 1)

    def _serve(self) -> None:
        while not self._closing.wait(_SERVICE_SECONDS):
            self._admit()
            self._welcome()

    def _admit(self) -> None:
        """Answer ZeroMQ's authentication requests (RFC 27)."""
        while self._auth_socket and self._auth_socket.poll(0):
            version, request, *_, key = self._auth_socket.recv_multipart()
            code = b"200" if key in self._admitted else b"400"
            self._auth_socket.send_multipart([version, request, code, b"", b"", b""])

    def _welcome(self) -> None:
        """Repeat the current status and verdicts for those who have just subscribed."""
        with self._lock:
            prefixes = []
            while self._socket.poll(0):
                news = self._socket.recv()
                if news[1:] == _DISPLAY:
                    self.displayed = news[:1] == b"\x01"
                elif news[:1] == b"\x01":
                    prefixes.append(news[1:])
            self._repeat(tuple(prefixes))

    def _repeat(self, prefixes: tuple[bytes, ...]) -> None:
        for frames in self._current.values():
            if frames[0].startswith(prefixes):
                self._send(frames)

    def close(self) -> None:
        """Deliver the last status and the final verdicts, waiting a few seconds at most."""
        self._closing.set()
        self._thread.join()
        self._welcome()
        # A subscriber that was behind had no room for them. Offer them again as it catches up.
        if self.congested:
            for _ in range(10):
                time.sleep(0.1)
                self._welcome()
                self._repeat((b"",))
        self._context.destroy(linger=_LINGER_MS)
