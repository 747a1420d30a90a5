"""Follow a run with nothing but pyzmq. The same steps work in any language that has ZeroMQ.

neuroverdict run sim:comet --model alpha-t4 --features bandpower --duration 30
python subscribe.py tcp://127.0.0.1:5577
"""

import json
import struct
import sys

import zmq

LAST_STATES = ("ended", "interrupted", "lost", "failed")
endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5577"

with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    for topic in ("status", "verdict", "features"):
        socket.subscribe(topic)
    socket.connect(endpoint)
    ended, owed = False, None
    # After its last status, a run sends one final verdict for each of its methods.
    while not ended or owed:
        if not socket.poll(60_000):
            sys.exit(f"Nothing has come from {endpoint} for a minute.")
        # The frames are the topic, the message as JSON, and then one for each array.
        frames = socket.recv_multipart()
        message = json.loads(frames[1])
        when = f"{message['stream_time']:6.1f} s"
        if message["type"] == "status":
            ended = message["state"] in LAST_STATES
            owed = set(message["methods"]) if owed is None else owed
        elif message["type"] == "verdict":
            print(when, "final" if message["final"] else "so far", message["label"] or "no verdict")
            if message["final"] and owed:
                owed.discard(message["method"])
        elif message["type"] == "features" and (powers := message["bandpower"]):
            # An array is little-endian float32, row by row. The first row is the first channel.
            bands = list(powers["bands"])
            row = struct.unpack_from(f"<{len(bands)}f", frames[powers["power"]["frame"]])
            listed = (f"{band} {1e12 * power:.1f}" for band, power in zip(bands, row, strict=True))
            print(when, message["channels"][0], *listed, "uV^2")
