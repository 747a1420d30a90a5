"""Feedback on the ratio of theta to beta power against a baseline, 20 times a second.

    neuroverdict run lsl:YourHeadset --feature-stream powers \\
        --set channels=Cz --set bands=theta:4-8,beta:13-21 --set overlap=0.95
    python feedback.py powers

It needs only pylsl, so the same lines work inside PsychoPy.
"""

import math
import statistics
import sys

import pylsl

name, *rest = sys.argv[1:]
baseline_seconds = float(rest[0]) if rest else 30

(found,) = pylsl.resolve_byprop("name", name, timeout=60)
inlet = pylsl.StreamInlet(found)
labels = inlet.info().get_channel_labels()
theta, beta = labels.index("Cz theta"), labels.index("Cz beta")

baseline = []
while powers := inlet.pull_sample(timeout=5)[0]:
    ratio = powers[theta] / powers[beta]
    if math.isnan(ratio):
        print("Hold still.", flush=True)  # The window has a fault, such as a blink.
    elif len(baseline) < baseline_seconds * found.nominal_srate():
        baseline.append(ratio)
    else:
        # Draw a bar here, or set the pitch of a tone.
        print(f"{ratio / statistics.median(baseline):.2f} of the baseline", flush=True)
