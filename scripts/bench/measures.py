"""Measures and maps of evoked responses, beside MNE's computing them again."""

from itertools import cycle

import mne
import numpy as np

import neuroverdict as nv
from scripts.bench.tools import NAMES, SFREQ, as_raw, noise, race, report, require_agreement

_EPOCHS = 100
_SPAN = 0.3, 0.5


def main() -> None:
    """one more epoch with two measures and tfr on 64 channels, beside MNE on all 100 epochs."""
    data = noise((_EPOCHS + 5) * SFREQ)
    onsets = np.arange(2, _EPOCHS + 2) * SFREQ
    raw = as_raw(data).filter(0.1, 30)
    events = np.column_stack((onsets, 0 * onsets, 0 * onsets + 1))
    epochs = mne.Epochs(raw, events, tmin=-1.25, tmax=1.85, baseline=(-0.2, 0), preload=True)
    for kind in ("wavelet", "stockwell"):
        asked = {"measure": ["Pz:0.3,0.5", "Cz+Fz:0.07,0.13"], "settings": {"tfr": kind}}
        found = []
        nv.run(as_raw(data, markers=[(at, "1") for at in onsets]), on_message=found.append, **asked)
        last = [message for message in found if isinstance(message, nv.Epoch)][-1]
        pipeline, seconds = nv.Pipeline(raw.info, **asked), cycle(np.hsplit(data, _EPOCHS + 5))

        def update(pipeline: nv.Pipeline = pipeline, seconds: cycle = seconds) -> None:
            pipeline.mark("1")
            pipeline.push(next(seconds))

        def recompute(freqs: list[float] = last.tfr.freqs, kind: str = kind) -> tuple:
            """Wavelets of 2π cycles are Stockwell's, and faster than MNE's own form of it."""
            cycles = 5.96 if kind == "wavelet" else 2 * np.pi
            power, itc = epochs.compute_tfr(
                "morlet", np.array(freqs), n_cycles=cycles, decim=10, average=True, return_itc=True
            )
            epochs.average().crop(*_SPAN).data.mean(axis=1)
            sme = mne.stats.erp.compute_sme(epochs, *_SPAN)[NAMES.index("Pz")]
            return power.apply_baseline((-0.2, 0), "logratio"), itc, sme

        _, itc, sme = recompute()
        require_agreement("MNE's SME", np.array(last.measures[0].sme), sme, 0.05)
        columns = itc.time_as_index(last.tfr.times, use_rounding=True)
        require_agreement("MNE's coherence", last.tfr.itc[:, :10], itc.data[:, :10, columns], 0.1)
        times = race({f"a second of signal with one epoch, {kind}": update, "MNE": recompute}, 2)
        ours, theirs = times.values()
        report("our share of MNE's time", f"{ours / theirs:.4f}")
