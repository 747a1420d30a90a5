"""riemann on dense caps and on MEG."""

import argparse
import tempfile
from contextlib import closing
from itertools import cycle
from pathlib import Path

import mne
import numpy as np

import neuroverdict as nv
from neuroverdict.acquisition.open import open_source
from neuroverdict.base.stream import Chunk
from neuroverdict.inference.stages.model import ModelStage
from neuroverdict.models.method import SignalInfo
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.segment import Segment
from scripts.bench.growth import Size, training_cost, write_cohort
from scripts.bench.tools import SFREQ, noise, numbered, race, report


def dense_update() -> None:
    """riemann's work on a window, and all from samples to verdict, beside five decompositions."""
    for count, kind in ((64, "eeg"), (128, "eeg"), (148, "mag"), (256, "eeg")):
        own, whole, peer = _update_times(count, kind)
        for name, cost in (("riemann alone", own), ("the whole update", whole)):
            report(f"{count} {kind} channels, {name}", f"{1000 * cost:.1f} ms, {cost / peer:.2f} x")


def _update_times(count: int, kind: str) -> tuple[float, float, float]:
    info, scale = mne.create_info(list(numbered(count)), SFREQ, kind), 1e-8 if kind == "mag" else 1
    data = [scale * noise(4 * SFREQ, count, seed) for seed in range(9)]
    raws = [mne.io.RawArray(each, info, verbose="error") for each in data]
    cohort = [{"subject": i, "label": i % 2, "path": raws[i]} for i in range(8)]
    model = nv.train(cohort, "riemann", cache=False)
    (base,) = model.ensemble.members
    accumulator = base.method.accumulator(SignalInfo(SFREQ, np.ones_like, {}), base.fitted.wanted)
    window = Segment(data[8][:, :SFREQ].copy(), 0, SFREQ, SFREQ)
    chunks = cycle(map(Chunk, np.hsplit(data[8], 8)))
    matrices = np.array([np.cov(each) for each in data[:5]])

    def alone() -> None:
        accumulator.add(window)
        base.scorer(accumulator.features()[None])

    def update() -> None:
        for _, segment in front_end.push(next(chunks)):
            list(stage.take(segment, 0))
            stage.work_ahead()

    with closing(open_source(raws[8])) as source:
        stage = ModelStage(front_end := FrontEnd(source.info), model, {})
        front_end.serve(feed.segmenter for feed in stage.feeds)
        # Two updates make a second, in which bad channels are also looked for once.
        contenders = {
            "riemann alone": alone,
            "two whole updates": lambda: (update(), update()),
            "five full eigendecompositions": lambda: np.linalg.eigh(matrices),
        }
        own, two, peer = race(contenders).values()
    evidence = stage.verdict(0).evidence
    if evidence.rejected > evidence.accepted / 20:
        raise SystemExit(f"Too many windows were rejected to time them: {evidence.reasons}")
    return own, two / 2, peer


def dense_training() -> None:
    """training riemann on 256 channels and 60 s a subject. Takes the numbers of subjects."""
    parser = argparse.ArgumentParser()
    parser.add_argument("subjects", nargs="*", type=int, default=[20, 300])
    counts = parser.parse_args().subjects
    with tempfile.TemporaryDirectory() as folder:
        cohort = write_cohort(Path(folder), Size(256, max(counts), 60))
        for count in counts:
            seconds, megabytes = training_cost(cohort[:count], "riemann")
            report(f"{count} subjects", f"{seconds:.0f} s, {megabytes / 1000:.2f} GB")
