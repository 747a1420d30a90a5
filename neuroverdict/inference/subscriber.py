"""Follows a run from any process."""

import math
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Self

import zmq

from neuroverdict.base.endpoint import DEFAULT_ENDPOINT, parse_endpoint
from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.base.patience import Patience
from neuroverdict.inference import wire
from neuroverdict.inference.keys import secure_subscriber
from neuroverdict.inference.messages import LAST_STATES, Message, Status, Verdict, topic

# Ctrl-C cannot end a wait in ZeroMQ on Windows, so waits are short.
_SLICE_SECONDS = 0.2


class Subscriber:
    """Receives a run's messages, each once. It may be opened before the run, or during it.

    Iterating yields messages until the run has ended. Use it in a `with` block, or close it.

    Parameters
    ----------
    endpoint : str
        Where the run publishes.
    topics : list of str
        Any of `status`, `verdict`, `features`, `epoch` and `trial`. By default, all of them.
    keys : path, optional
        The folder of CURVE keys, if the run publishes with keys.
    timeout : float
        A run sends its status every second. If one that has been heard is then silent for this
        many seconds, iterating raises `SourceLostError`.

    Attributes
    ----------
    ended : bool
        Whether the latest run's last message has come.

    Raises
    ------
    InputError
        If the endpoint, a topic or the keys cannot be used.

    Examples
    --------
    >>> import neuroverdict as nv
    >>> with nv.Subscriber("tcp://127.0.0.1:5577", topics=["verdict"]) as run:  # doctest: +SKIP
    ...     for verdict in run:
    ...         print(verdict.stream_time, verdict.label, verdict.probability)
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        *,
        topics: Iterable[str] = wire.TOPICS,
        keys: str | os.PathLike[str] | None = None,
        timeout: float = 30.0,
    ) -> None:
        self._endpoint, self._timeout = endpoint, timeout
        self._patience: Patience | None = None
        address, _ = parse_endpoint(endpoint)
        self._topics = {topics} if isinstance(topics, str) else set(map(str, topics))
        if unknown := self._topics - set(wire.MONITOR_TOPICS):
            raise InputError(f"There is no topic '{min(unknown)}'. Choose from {wire.TOPICS}.")
        self._context = zmq.Context()
        try:
            self._socket = self._context.socket(zmq.SUB)
            self._socket.ipv6 = "[" in address
            if keys is not None:
                secure_subscriber(self._socket, Path(keys))
            # Status and verdicts tell when the run has ended.
            for name in sorted(self._topics | {"status", "verdict"}):
                self._socket.subscribe(name)
            self._socket.connect(address)
        except (InputError, zmq.ZMQError) as error:
            self.close()
            raise InputError(f"Cannot follow {endpoint}: {error}") from error
        self._run = ""
        self._latest: dict[str, int] = {}
        self._owed: set[str] = set()
        self.ended = False
        """Whether the latest run's last message has come."""

    def receive(self, timeout: float | None = None) -> Message | None:
        """Wait for the next message.

        Parameters
        ----------
        timeout : float, optional
            The seconds to wait. By default there is no limit, and 0 takes only what has come.

        Returns
        -------
        Message or None
            None if the time passed first.
        """
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while True:
            message = self._next(min(_SLICE_SECONDS, max(0.0, deadline - time.monotonic())))
            if message is not None or time.monotonic() >= deadline:
                return message

    def __iter__(self) -> Iterator[Message]:
        if self.ended:
            self.ended, self._patience = False, None
        while not self.ended:
            if (message := self._next(_SLICE_SECONDS)) is not None:
                yield message
            elif not self.ended and self._patience and self._patience.has_run_out():
                raise SourceLostError(
                    f"The run at {self._endpoint} has been silent for {self._timeout:g} s, and its "
                    "final verdict has not come. It was killed, or ended while this subscriber "
                    "was far behind."
                )

    def _next(self, seconds: float) -> Message | None:
        wait = round(seconds * 1000)
        while self._socket.poll(wait):
            wait, self._patience = 0, Patience(self._timeout)
            try:
                message = wire.decode(self._socket.recv_multipart())
            except (ValueError, LookupError, TypeError):
                continue  # Another program's message, or a type that a later release added.
            if self._is_new(message) and topic(message) in self._topics:
                return message
        return None

    def _is_new(self, message: Message) -> bool:
        if message.run != self._run:
            self._run, self._latest, self._owed, self.ended = message.run, {}, set(), False
        stream = f"verdict {message.method}" if isinstance(message, Verdict) else topic(message)
        if message.seq <= self._latest.get(stream, 0):
            return False
        if isinstance(message, Status):
            self._owed = set(message.methods) if stream not in self._latest else self._owed
            self.ended = self.ended or (message.state in LAST_STATES and not self._owed)
        elif isinstance(message, Verdict) and message.final:
            self._owed.discard(message.method)
            self.ended = not self._owed
        self._latest[stream] = message.seq
        return True

    def close(self) -> None:
        """Disconnect. The run goes on, and messages that were not yet taken are dropped."""
        self._context.destroy(linger=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
