"""One live loop in a process of its own, with the LSL streams that feed it and a subscriber."""

import json
import secrets
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import pylsl
import zmq

import neuroverdict as nv
from scripts.bench.tools import NAMES, SFREQ, as_raw, noise, require_agreement
from scripts.loopback import eeg_outlet, free_endpoint

_LOOP_SECONDS = 60


class Contender:
    """`loop` is `bare`, one of our models, or a peer's copy of one, which polls after `pause`.

    The process runs only during `stream`, so that one which spins takes no time from the others.
    With `markers`, every push has a marker, and so completes an epoch. `dead` names a channel that
    is flat throughout.
    """

    def __init__(
        self,
        stack: ExitStack,
        loop: str | Path,
        hop: int,
        topic: str = "verdict",
        markers: bool = False,
        dead: str | None = None,
        pause: float = 0.001,
    ) -> None:
        self._loop, self._topic = loop, topic
        self._rows = np.ascontiguousarray(noise(_LOOP_SECONDS * SFREQ).T * 1e6, np.float32)
        self._dead = dead
        if dead:
            self._rows[:, NAMES.index(dead)] = 0
        name, endpoint = f"bench-{secrets.token_hex(4)}", free_endpoint()
        self._outlet, self._markers = eeg_outlet(name, NAMES, SFREQ), None
        self._sent, self._first_stamp = 0, pylsl.local_clock()
        command = ["scripts.bench.peers", loop, name, endpoint, hop, self._first_stamp, pause]
        self._ours = str(loop).endswith(".nvm")
        if self._ours:
            command = ["neuroverdict", "run", f"lsl:{name}", "--model", loop]
            command += ["--publish", endpoint, "--timeout", 600]
        if markers:
            info = pylsl.StreamInfo(f"{name}-cues", "Markers", 1, 0, "string", f"{name}-cues")
            self._markers = pylsl.StreamOutlet(info)
            command += ["--markers", f"lsl:{name}-cues"] * self._ours
        self._socket = stack.enter_context(zmq.Context.instance().socket(zmq.SUB))
        self._socket.subscribe(topic)
        self._socket.connect(endpoint)
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.process = psutil.Popen([sys.executable, "-m", *map(str, command)], **quiet)
        stack.callback(self.process.wait)
        stack.callback(self.process.kill)
        self._marked: list[tuple[int, str]] = []
        self._last: dict = {}

    def warm_up(self) -> None:
        """Wait until the process has connected and answers, and give it a few seconds of signal."""
        deadline = time.monotonic() + 120
        while not (self._last and self._sent >= 8 * SFREQ):
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise SystemExit(f"{self._loop} does not answer.")
            if all(o.wait_for_consumers(1) for o in (self._outlet, self._markers) if o):
                self.stream(2, 32, speed=8)
                self.process.resume()
        self.process.suspend()

    def stream(self, seconds: float, chunk: int, speed: float = 1) -> list[float]:
        """Push in real time. Returns the milliseconds from each push to the message it brought."""
        pushed, latencies = {}, []
        self.process.resume()
        due, period = time.perf_counter(), chunk / SFREQ / speed
        for _ in range(round(seconds * SFREQ / chunk)):
            rows = self._rows[self._sent % len(self._rows) :][:chunk]
            self._sent += chunk
            pushed[self._sent // chunk] = time.perf_counter()
            self._outlet.push_chunk(rows, self._first_stamp + (self._sent - 1) / SFREQ)
            if self._markers:
                latencies += self._listen(due + period / 2, pushed, chunk)
                self._marked.append((self._sent - chunk // 2, "12"[len(self._marked) % 2]))
                sample, label = self._marked[-1]
                self._markers.push_sample([label], self._first_stamp + sample / SFREQ)
            due += period
            latencies += self._listen(due, pushed, chunk)
        self.process.suspend()
        return latencies

    def _listen(self, until: float, pushed: dict[int, float], chunk: int) -> list[float]:
        latencies = []
        while (wait := until - time.perf_counter()) > 0:
            if self._socket.poll(max(1, int(wait * 1000))):
                text, arrived = self._socket.recv_multipart()[1], time.perf_counter()
                self._last = json.loads(text)
                if at := pushed.get(-(-round(self._last["stream_time"] * SFREQ) // chunk)):
                    latencies.append(1000 * (arrived - at))
        return latencies

    def processor_seconds(self) -> float:
        """Of all its threads. Linux keeps a finer count than the ticks that psutil reports."""
        counts = list(Path(f"/proc/{self.process.pid}/task").glob("*/schedstat"))
        if counts:
            return sum(int(path.read_text().split()[0]) for path in counts) / 1e9
        return sum(self.process.cpu_times()[:2])

    def check(self) -> None:
        """Ours must give the result that the same samples give offline."""
        last = self._last
        if self._ours:
            data = self._rows.take(np.arange(self._sent), axis=0, mode="wrap").T.astype(float)
            found: list = []
            nv.run(as_raw(data * 1e-6, markers=self._marked), self._loop, on_message=found.append)
            offline = next(
                message
                for message in found
                if type(message).__name__.lower() == self._topic
                and message.stream_time == last["stream_time"]
            )
            if self._topic == "trial":
                pair = [*last["probabilities"].values()], [*offline.probabilities.values()]
            else:
                pair = last["score"], offline.score
            require_agreement(f"{self._loop.stem} offline", *map(np.array, pair), 1e-6)
            if self._dead and self._dead not in last["evidence"]["interpolated"]:
                raise SystemExit(f"The dead channel {self._dead} was not rebuilt.")
