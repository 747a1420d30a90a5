"""The loops that `live` compares us with: python -m scripts.bench.peers KIND STREAM ENDPOINT HOP.

Each publishes the same keys as our verdict, once for every HOP samples from the 512th on.
"""

import json
import sys
import time
from collections.abc import Callable

import pylsl
import zmq

Publish = Callable[[int, float], None]


def bare(name: str, hop: int, publish: Publish) -> None:
    """LSL in and ZeroMQ out, with no work between them."""
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], as_numpy=True)
    received, due = 0, 512
    while True:
        received += len(inlet.pull_chunk(1.0, 1024, min_samples=1)[1])
        if received >= due:
            publish(received, 0.0)
            due += hop


def mne_lsl(name: str, hop: int, publish: Publish, pause: float) -> None:
    """A band-pass, and SciPy's Welch of the latest second. It has no model."""
    from mne_lsl.stream import StreamLSL
    from scipy import signal

    stream = StreamLSL(1, name=name).connect(acquisition_delay=None, timeout=30)
    stream.filter(4, 42)
    received, due = 0, 512
    while True:
        stream.acquire()
        if received + stream.n_new_samples >= due:
            received += stream.n_new_samples
            power = signal.welch(stream.get_data()[0], 512, "hamming", 512)[1]
            publish(received, float(power[:, 15:30].mean()))
            due += hop
        elif pause:
            time.sleep(pause)


def main(kind: str, name: str, endpoint: str, hop: str) -> None:
    socket = zmq.Context().socket(zmq.PUB)
    socket.bind(endpoint)

    def publish(received: int, score: float) -> None:
        text = json.dumps({"stream_time": received / 512, "score": score})
        socket.send_multipart([b"verdict", text.encode()])

    if kind == "bare":
        bare(name, int(hop), publish)
    else:
        mne_lsl(name, int(hop), publish, pause={"polling": 0.001, "spinning": 0}[kind])


if __name__ == "__main__":
    main(*sys.argv[1:])
