"""riemann on dense caps and on MEG."""

import argparse
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import cycle
from pathlib import Path

import mne
import numpy as np

import neuroverdict as nv
from neuroverdict.acquisition.open import open_source
from neuroverdict.base.stream import Chunk
from neuroverdict.inference.stages.model import ModelStage
from scripts.bench.growth import Size, training_cost, write_cohort
from scripts.bench.tools import SFREQ, noise, numbered, race, report


def update() -> None:
    """all the work from half a second of samples to a verdict, beside five eigendecompositions."""
    for count, kind, scale in ((64, "eeg", 1), (128, "eeg", 1), (148, "mag", 1e-8), (256, "eeg", 1)):
        info = mne.create_info(list(numbered(count)), SFREQ, kind)
        raws = [
            mne.io.RawArray(scale * noise(4 * SFREQ, count, seed), info, verbose="error")
            for seed in range(9)
        ]
        cohort = [{"subject": i, "label": "ab"[i % 2], "path": raws[i]} for i in range(8)]
        model = nv.train(cohort, "riemann", cache=False)
        with ThreadPoolExecutor(1) as aside, closing(open_source(raws[8])) as source:
            stage = ModelStage(model, source.info, {}, aside.submit)
            chunks = cycle(map(Chunk, np.hsplit(raws[8].get_data(), 8)))
            matrices = np.array([np.cov(noise(SFREQ, count, seed)) for seed in range(5)])
            # Two updates make a second, in which the channels are also judged once.
            times = race(
                {
                    "two updates": lambda s=stage, c=chunks: [[*s.push(next(c))] for _ in range(2)],
                    "five eigendecompositions": lambda m=matrices: np.linalg.eigh(m),
                }
            )
        evidence = stage.verdict(0).evidence
        if evidence.rejected > evidence.accepted / 20:
            raise SystemExit(f"Too many windows were rejected to time them: {evidence.reasons}")
        ours, peer = times["two updates"] / 2, times["five eigendecompositions"]
        report(f"an update, {count} {kind} channels", f"{1000 * ours:.2f} ms, {ours / peer:.2f} x")


def training() -> None:
    """training riemann on 256 channels and 60 s a subject. Takes the numbers of subjects."""
    parser = argparse.ArgumentParser()
    parser.add_argument("subjects", nargs="*", type=int, default=[20, 300])
    counts = parser.parse_args().subjects
    with tempfile.TemporaryDirectory() as folder:
        cohort = write_cohort(Path(folder), Size(256, max(counts), 60))
        for count in counts:
            report(f"{count} subjects", str(training_cost(cohort[:count], "riemann")))
