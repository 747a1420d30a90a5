"""The loops that `live` compares us with.

    python -m scripts.bench.peers KIND STREAM ENDPOINT HOP FIRST_STAMP

Each publishes the same keys as our verdict, once for every HOP samples. Its stream time comes from
the timestamps, so that it stays right if the loop drops samples while it starts.
"""

import json
import sys
import time
from collections.abc import Callable

import pylsl
import zmq

Publish = Callable[[float, float], None]
"""Takes the latest timestamp and a score."""


def bare(name: str, hop: int, publish: Publish) -> None:
    """LSL in and ZeroMQ out, with no work between them."""
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], as_numpy=True)
    waiting = 0
    while True:
        stamps = inlet.pull_chunk(1.0, 1024, min_samples=1)[1]
        if (waiting := waiting + len(stamps)) >= hop:
            publish(stamps[-1], 0.0)
            waiting %= hop


def mne_lsl(name: str, hop: int, publish: Publish, pause: float) -> None:
    """A band-pass, and SciPy's Welch of the latest second. It has no model."""
    from mne_lsl.stream import StreamLSL
    from scipy import signal

    stream = StreamLSL(1, name=name).connect(acquisition_delay=None, timeout=30)
    stream.filter(4, 42)
    waiting = 0
    while True:
        stream.acquire()
        if waiting + stream.n_new_samples >= hop:
            waiting = (waiting + stream.n_new_samples) % hop
            data, stamps = stream.get_data()
            power = signal.welch(data, 512, "hamming", 512)[1]
            publish(stamps[-1], float(power[:, 15:30].mean()))
        elif pause:
            time.sleep(pause)


def main(kind: str, name: str, endpoint: str, hop: str, first_stamp: str) -> None:
    """Run one loop until the process is killed."""
    socket = zmq.Context().socket(zmq.PUB)
    socket.bind(endpoint)
    origin = float(first_stamp) - 1 / 512

    def publish(stamp: float, score: float) -> None:
        text = json.dumps({"stream_time": stamp - origin, "score": score})
        socket.send_multipart([b"verdict", text.encode()])

    if kind == "bare":
        bare(name, int(hop), publish)
    else:
        mne_lsl(name, int(hop), publish, pause={"polling": 0.001, "spinning": 0}[kind])


if __name__ == "__main__":
    main(*sys.argv[1:])
