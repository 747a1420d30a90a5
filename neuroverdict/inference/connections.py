"""Tells which of a publisher's subscribers has stopped reading, and disconnects it.

ZeroMQ has no call for either. It does report each connection's operating-system socket, which
takes no more data while the subscriber is behind.
"""

import selectors
import socket
import struct
import sys
from contextlib import suppress

import zmq

CAN_DISCONNECT = sys.platform != "win32"
"""On Windows, ZeroMQ aborts the process if one of its sockets has been shut down."""
_FEWEST_CHECKS = 10
"""A subscriber counts as behind once it took no data at so many calls of `update` in a row."""


class Connections:
    """Follows the connections of a ZeroMQ socket. Make it before the socket is bound."""

    def __init__(self, publisher: zmq.Socket[bytes]) -> None:
        self._events = publisher.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._blocked: dict[int, int] = {}
        """For each connection's socket, at how many checks in a row it took no data."""

    def update(self) -> None:
        """Note which connections there are, and which of them take no data."""
        self._read_events()
        # A socket that ZeroMQ has just closed cannot be asked, and is gone at the next check.
        with suppress(OSError, ValueError), selectors.DefaultSelector() as selector:
            for number in self._blocked:
                selector.register(number, selectors.EVENT_WRITE)
            ready = {key.fd for key, _ in selector.select(0)} if self._blocked else set()
            self._blocked = {n: 0 if n in ready else c + 1 for n, c in self._blocked.items()}

    def drop_slowest(self) -> bool:
        """Whether any subscriber is behind. Where it can be, the slowest is disconnected."""
        if max(self._blocked.values(), default=0) < _FEWEST_CHECKS:
            return False
        if not CAN_DISCONNECT:
            return True
        number = max(self._blocked, key=self._blocked.__getitem__)
        with suppress(OSError), socket.fromfd(number, socket.AF_INET, socket.SOCK_STREAM) as copy:
            # Had ZeroMQ closed it before the copy was made, its number might now be another's.
            self._read_events()
            if self._blocked.pop(number, 0):
                copy.shutdown(socket.SHUT_RDWR)
        return True

    def _read_events(self) -> None:
        while self._events.poll(0):
            event, number = struct.unpack("=Hi", self._events.recv_multipart()[0])
            self._blocked.pop(number, None)
            if event == zmq.EVENT_ACCEPTED:
                self._blocked[number] = 0
