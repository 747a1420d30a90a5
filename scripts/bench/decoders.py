"""Decoders on the public recordings: the standard tasks, oddballs, and the digits of children."""

import csv

import mne
import numpy as np

import neuroverdict as nv
from neuroverdict.acquisition.open import open_source
from neuroverdict.base.stream import Chunk, Marker
from scripts.bench.standard_tasks import flicker, imagery, spellers
from scripts.bench.tools import report
from tests.support import DATA

DIGITS = [f"Stimulus/S  {digit}" for digit in range(1, 10)]
SHUFFLES, PEOPLE = 5, 100


def shuffled(path: object, rng: np.random.Generator) -> mne.io.RawArray:
    source = open_source(path)
    events, info = list(source.events()), source.info
    source.close()
    data = np.hstack([event.data for event in events if isinstance(event, Chunk)])
    markers = [event for event in events if isinstance(event, Marker)]
    described = mne.create_info(list(info.names), info.sfreq, [c.kind for c in info.channels])
    labels = rng.permutation([marker.label for marker in markers])
    onsets = [marker.sample / info.sfreq for marker in markers]
    raw = mne.io.RawArray(data, described, verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0, labels))


def muse() -> None:
    classes, rng = {"target": "2", "other": "1"}, np.random.default_rng(0)
    for task in ("visual", "auditory"):
        paths = sorted((DATA / "muse-oddball").glob(f"*{task}*"))
        area = nv.train_decoder(paths, classes).validation["auc"]
        report(f"Muse {task}, leaving out one run: single-trial AUC", f"{area:.3f}")
    paths = sorted((DATA / "muse-oddball").glob("*visual*"))
    null = [
        nv.train_decoder([shuffled(path, rng) for path in paths], classes).validation["auc"]
        for _ in range(SHUFFLES)
    ]
    report(
        f"Muse visual, {SHUFFLES} label shuffles",
        f"{np.mean(null):.2f} ({min(null):.2f} to {max(null):.2f})",
    )


def digits() -> None:
    folder = DATA / "digit-oddball"
    with (folder / "chosen.csv").open(encoding="utf-8") as table:
        chosen = {
            folder / row["path"]: DIGITS[int(row["digit"]) - 1] for row in csv.DictReader(table)
        }
    runs = {}
    for child in chosen:
        others = [path for path in chosen if path != child]
        classes = [
            {"chosen": [chosen[p]], "other": sorted({*DIGITS} - {chosen[p]})} for p in others
        ]
        seen: list[nv.Message] = []
        nv.run(child, nv.train_decoder(others, classes), choose=DIGITS, on_message=seen.append)
        runs[child] = [message for message in seen if isinstance(message, nv.Verdict)]
    for count in (18, 45, 90, 135, np.inf):
        right = sum(
            [v for v in verdicts if v.evidence.accepted <= count][-1].label == chosen[child]
            for child, verdicts in runs.items()
        )
        report(
            f"digits, trained on the other children: right after {count} epochs",
            f"{right} of {len(runs)}",
        )
    stops = {
        child: stop
        for child, own in runs.items()
        if (stop := next((v for v in own if v.decided), None))
    }
    wrong = sum(stop.label != chosen[child] for child, stop in stops.items())
    counts = sorted(stop.evidence.accepted for stop in stops.values())
    report("decided, and wrong among those", f"{len(stops)} and {wrong}, after {counts} epochs")


def without_a_response() -> None:
    def person(seed: int, chosen: str, seconds: int) -> dict[str, object]:
        params = {"paradigm": "digits", "chosen": chosen, "seed": seed}
        return {"params": params, "duration": seconds}

    classes = {"chosen": "9", "other": "rest"}
    decoder = nv.train_decoder("sim:qsi", classes, options=person(0, "9", 240))
    for candidates in ("1,2", "1,2,3,4"):
        arguments = {"choose": candidates, "stop_when_decided": True}
        finals = [
            nv.run("sim:qsi", decoder, options=person(seed, "9", 240), **arguments)
            for seed in range(1, PEOPLE + 1)
        ]
        decided = sum(final.decided for final in finals)
        report(f"simulated, no response to any of {candidates}: decided", f"{decided} of {PEOPLE}")


def main() -> None:
    """Decoders on public recordings, and on simulated people who attend to no candidate."""
    spellers()
    imagery()
    flicker()
    muse()
    digits()
    without_a_response()
