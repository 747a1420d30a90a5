"""A model inside your own mne-lsl loop. It ends once the verdict is decided, or after a minute.

python model_in_mne_lsl.py YourHeadset model.nvm
"""

import sys
import time

import numpy as np
from mne_lsl.stream import StreamLSL

import neuroverdict as nv

name, model, *rest = sys.argv[1:]
seconds = float(rest[0]) if rest else 60

stream = StreamLSL(bufsize=10, name=name).connect(acquisition_delay=None, timeout=30)
pipeline = nv.Pipeline(stream.info, model)
# mne-lsl gives the values in the stream's own units, and a Pipeline takes volts.
to_volts = np.array([[10.0**power] for _, power in stream.get_channel_units()])
print(f"Connected to {name}.", flush=True)

newest, done = None, False
while not done:
    stream.acquire()
    if not (count := stream.n_new_samples):
        time.sleep(0.005)
        continue
    data, stamps = stream.get_data(exclude=())
    messages = []
    if newest and stamps[-count] - newest > 0.1:
        messages += pipeline.gap()
    newest = stamps[-1]
    messages += pipeline.push(data[:, -count:] * to_volts)
    for message in messages:
        if isinstance(message, nv.Verdict):
            print(message.describe())
            done |= message.decided
        done |= message.stream_time >= seconds

stream.disconnect()
final = pipeline.finish()[-1]
print("Final:", final.describe())
