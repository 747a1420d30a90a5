"""A visual oddball experiment that sends its markers over LSL, in the manner of PsychoPy.

    python send_markers.py
    neuroverdict run lsl:YourHeadset --markers lsl:OddballMarkers --detect target:standard

With `--no-window` it only sends the markers, and does not need PsychoPy.
"""

import argparse
import random
import time

from pylsl import IRREGULAR_RATE, StreamInfo, StreamOutlet, local_clock

parser = argparse.ArgumentParser(description="Show an oddball sequence, and send its markers.")
parser.add_argument("--name", default="OddballMarkers", help="The name of the marker stream.")
parser.add_argument("--trials", type=int, default=200)
parser.add_argument("--interval", type=float, default=0.8, help="Seconds between stimuli.")
parser.add_argument("--no-window", action="store_true")
arguments = parser.parse_args()

# The source id lets a run find the stream again if this script is restarted.
info = StreamInfo(arguments.name, "Markers", 1, IRREGULAR_RATE, "string", arguments.name)
outlet = StreamOutlet(info)
print("Waiting for a run to connect, as markers that are sent before then are lost.", flush=True)
while not outlet.wait_for_consumers(0.5):
    pass
time.sleep(2)  # A run can connect before its first sample, and the first epoch needs a baseline.


def send(label):
    outlet.push_sample([label], local_clock())


window = None
if not arguments.no_window:
    from psychopy import visual

    window = visual.Window(color="black", units="height")
    disc = visual.Circle(window, radius=0.1)

# The order must be random, or the detector's error rate does not hold.
labels = ["target" if trial % 5 == 0 else "standard" for trial in range(arguments.trials)]
random.shuffle(labels)
for label in labels:
    if window is not None:
        disc.fillColor = "red" if label == "target" else "blue"
        disc.draw()
        # The marker goes out at the screen refresh that shows the stimulus, and not before.
        window.callOnFlip(send, label)
        window.flip()
    else:
        send(label)
    time.sleep(arguments.interval / 4)
    if window is not None:
        window.flip()
    time.sleep(arguments.interval * 3 / 4)

if window is not None:
    window.close()
time.sleep(1)  # Closing the outlet at once could drop the last marker.
