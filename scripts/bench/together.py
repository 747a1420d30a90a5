"""Several kinds of work on one recording, which share its front end."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy import signal

import neuroverdict as nv
from neuroverdict.acquisition.channels.positions import ELECTRODES
from scripts.bench import tools


def _write_recording(path: Path, minutes: int) -> None:
    """Simulated signal in which neighbouring electrodes correlate, with a marker every second."""
    places = np.array([ELECTRODES[name] for name in tools.NAMES])
    spread = np.exp(-((places[:, None] - places) ** 2).sum(axis=2) / 0.3)
    minute = spread @ signal.lfilter([0.2], [1, -0.9], tools.noise(60 * tools.SFREQ))
    minute += tools.noise(60 * tools.SFREQ, seed=1) / 5
    markers = [(at * tools.SFREQ, "12"[at**2 % 7 == 1]) for at in range(1, 60 * minutes - 1)]
    tools.as_raw(np.tile(minute, minutes), markers=markers).save(path, verbose="error")


def main() -> None:
    """a model, --detect, --epochs and bandpower on 30 minutes of 64 channels, alone and at once."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--minutes", type=int, default=30)
    parts = {
        "riemann": {"model": tools.noise_model("riemann")},
        "--detect": {"detect": "2:1"},
        "--epochs": {"epochs": "1,2"},
        "bandpower": {"features": ["bandpower"]},
    }
    parts["together"] = {key: value for part in parts.values() for key, value in part.items()}
    with tempfile.TemporaryDirectory() as folder:
        _write_recording(path := Path(folder, "noise_raw.fif"), parser.parse_args().minutes)
        for name, work in parts.items():
            start = tools.clock()
            nv.run(path, **work)
            tools.report(name, f"{tools.clock() - start:.2f} s")
