"""For `bench decoders`: spellers, imagery and flicker, beside the field's usual pipelines.

Ours is trained on the other recordings and then run on the one left out. The baselines have the
same splits, filter in both directions and reject nothing.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import mne
import numpy as np
from mne.decoding import CSP
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy import linalg, signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline

import neuroverdict as nv
from neuroverdict.base.stream import Array
from scripts.bench.tools import report
from tests.support import DATA

Raw = mne.io.BaseRaw
Pair = tuple[float, float]
FILTER_BANK, BELOW_MAINS = [(8, 88), (16, 88), (24, 88)], [(5, 40)]


def read(pattern: str) -> list[Raw]:
    return [mne.io.read_raw(path, preload=True) for path in sorted(DATA.glob(pattern))]


def run(raw: Raw, kind: Any, *model: nv.Model, **arguments: Any) -> list[Any]:
    seen: list[nv.Message] = []
    nv.run(raw, *model, on_message=seen.append, **arguments)
    return [message for message in seen if isinstance(message, kind)]


def left_out(
    raws: Sequence[Raw], markers: Sequence[str], **arguments: Any
) -> Iterator[tuple[Raw, nv.Model]]:
    """Each recording, with a decoder of the others."""
    classes = {marker: marker for marker in markers}
    for raw in raws:
        yield raw, nv.train_decoder([r for r in raws if r is not raw], classes, **arguments)


def our_auc(pairs: Sequence[tuple[Raw, nv.Model]], markers: Sequence[str], prior: float) -> float:
    """A trial without probabilities counts at the `prior` of the first marker."""
    trials = [trial for raw, model in pairs for trial in run(raw, nv.Trial, model)]
    probabilities = [trial.probabilities.get(markers[0], prior) for trial in trials]
    return float(roc_auc_score([trial.marker == markers[0] for trial in trials], probabilities))


def baseline_auc(
    raws: Sequence[Raw], markers: Sequence[str], band: Pair, span: Pair, pipeline: Any
) -> float:
    each = []
    for raw in raws:
        filtered = raw.copy().pick("eeg").filter(*band, method="iir")
        events, _ = mne.events_from_annotations(filtered, {markers[0]: 1, markers[1]: 2})
        each.append(mne.Epochs(filtered, events, None, *span, baseline=None, preload=True))
    X = 1e6 * np.concatenate([epochs.get_data() for epochs in each])
    y = np.concatenate([epochs.events[:, 2] == 1 for epochs in each])
    groups = np.repeat(np.arange(len(each)), list(map(len, each)))
    scores = cross_val_predict(
        pipeline, X, y, groups=groups, cv=LeaveOneGroupOut(), method="decision_function"
    )
    return float(roc_auc_score(y, scores))


def dealt(raw: Raw, rng: np.random.Generator, attended: bool = True) -> Raw:
    """The files do not say what flashed, so the others are dealt out to 7 candidates at random."""
    hits, raw = raw.annotations.description == "target", raw.copy()
    labels = np.full(len(hits), "0" if attended else "x")
    labels[~hits] = rng.permutation(np.resize(np.arange(int(attended), 8), np.sum(~hits)))
    onsets = raw.annotations.onset - raw.first_time
    return raw.set_annotations(mne.Annotations(onsets, 0, labels))


def spellers() -> None:
    """single P300 trials beside xDAWN, and choices among eight candidates."""
    markers, rng = ("target", "nontarget"), np.random.default_rng(0)
    (whole,) = read("speller/invaders*")
    middle = whole.times[-1] / 2
    people = {name: read(f"speller/{name}-*") for name in ("s1", "s2", "s5")}
    people["invaders"] = [whole.copy().crop(0, middle), whole.copy().crop(middle)]
    xdawn = make_pipeline(
        XdawnCovariances(4, estimator="oas"), TangentSpace(), LogisticRegression(max_iter=1000)
    )
    finals: dict[bool, list[Any]] = {True: [], False: []}
    for name, raws in people.items():
        pairs = list(left_out(raws, markers))
        ours = our_auc(pairs, markers, 1 / 8 if len(raws) > 2 else 1 / 6)
        theirs = baseline_auc(raws, markers, (1, 24), (0, 0.8), xdawn)
        report(f"speller {name}: single-trial AUC", f"{ours:.3f}, xDAWN {theirs:.3f}")
        for attended, own in finals.items():
            arguments: dict[str, Any] = {"choose": range(8), "stop_when_decided": True}
            own += [nv.run(dealt(raw, rng, attended), model, **arguments) for raw, model in pairs]
    stops = [final.label == "0" for final in finals[True] if final.decided]
    report(
        "choices among 8: decided, and right",
        f"{len(stops)} and {sum(stops)} of {len(finals[True])}",
    )
    report("the same without the target: decided", str(sum(f.decided for f in finals[False])))


def imagery() -> None:
    """one trial for each cue of imagined movement, beside CSP."""
    markers, tasks = ("T1", "T2"), {"left and right": (4, 8, 12), "fists and feet": (6, 10, 14)}
    csp = make_pipeline(CSP(6, reg="ledoit_wolf"), LinearDiscriminantAnalysis())
    for name, runs in tasks.items():
        raws = [read(f"imagery/*R{number:02}.edf")[0] for number in runs]
        pairs = list(left_out(raws, markers, method="riemann", settings={"span": (1, 4)}))
        ours, theirs = (
            our_auc(pairs, markers, 0.5),
            baseline_auc(raws, markers, (8, 30), (1, 4), csp),
        )
        report(f"imagery, {name}: AUC for each cue", f"{ours:.3f}, CSP {theirs:.3f}")


def cca(data: Array, sfreq: float, frequencies: Sequence[int], bands: Sequence[Pair]) -> int:
    """The best frequency by canonical correlation with three harmonics.

    Several `bands` are weighed as in Chen et al. (2015).
    """
    scores, times = np.zeros(len(frequencies)), np.arange(data.shape[1]) / sfreq
    for order, edges in enumerate(bands, 1):
        sos = signal.butter(4, edges, "bandpass", fs=sfreq, output="sos")
        band = signal.sosfiltfilt(sos, data).T
        for index, frequency in enumerate(frequencies):
            phases = 2 * np.pi * frequency * np.outer(times, [1, 2, 3])
            angle = linalg.subspace_angles(band, np.c_[np.sin(phases), np.cos(phases)]).min()
            scores[index] += (order**-1.25 + 0.25) * np.cos(angle) ** 2
    return frequencies[scores.argmax()]


def flicker() -> None:
    """Scores the verdicts of each trial's `last` seconds, and the baseline on their windows."""
    for name, pattern, frequencies, end, last in [
        ("six people", "ssvep/s0*", (13, 17, 21), 5, 1),
        ("Muse", "ssvep/muse*", (20, 30), 3, 0.25),
    ]:
        rows, alarms = [], []
        for raw in read(pattern):
            verdicts, sfreq = run(raw, nv.Verdict, frequencies=frequencies), raw.info["sfreq"]
            for cue in raw.annotations:
                stop, truth = cue["onset"] - raw.first_time + end, cue["description"]
                for verdict in (v for v in verdicts if stop - last < v.stream_time <= stop):
                    if truth == "idle":
                        alarms.append(verdict.label is not None)
                        continue
                    until = round(verdict.stream_time * sfreq)
                    data = raw.get_data("eeg", until - round(3 * sfreq), until)
                    theirs = (cca(data, sfreq, frequencies, b) for b in (FILTER_BANK, BELOW_MAINS))
                    labels = verdict.positive, *map(str, theirs), verdict.label
                    rows.append([*(label == truth for label in labels), verdict.label is not None])
        ours, banked, plain, right, labelled = np.mean(rows, axis=0)
        peers = f"filter-bank CCA {banked:.1%}, plain CCA {plain:.1%}"
        report(f"flicker, {name}: likeliest is right", f"{ours:.1%}, {peers}")
        report("has a label, and is then right", f"{labelled:.0%} and {right / labelled:.0%}")
        if alarms:
            report("verdicts with a label in idle trials", f"{np.mean(alarms):.1%}")
    for chosen in ("13,17,21", "8.57,10,12"):
        resting = (run(raw, nv.Verdict, frequencies=chosen) for raw in read("healthy/*.fif"))
        share = np.mean([verdict.label is not None for own in resting for verdict in own])
        report(f"eyes closed, no flicker, {chosen} Hz: verdicts with a label", f"{share:.1%}")
