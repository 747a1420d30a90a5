"""Write the files that pin a format version: python -m scripts.pin_formats tests/formats/vN.

Run it once, when a version is introduced. The files of earlier versions are never written again.
All of the data is simulated.
"""

import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import neuroverdict as nv
from neuroverdict.acquisition.simulator import simulate_cohort
from neuroverdict.training.cohorts.cohort import Cohort

SETTINGS = {
    "riemann": {},
    "erp-linear": {"events": "auditory/target"},
    "coherence-kpls": {"epoch": 10, "features": 14},
    "stockwell-knn": {"events": "auditory/target", "counts": "all", "severity": "severity"},
    "erp-mkl": {"events": "auditory/target,auditory/distractor", "forests": 0, "widths": 5},
    "alpha-wavelet": {},
    "spectral-logistic": {"epoch": 4, "selection": "off"},
    "ensemble": {"members": "riemann,alpha-wavelet"},
}
COVARIATES = {"spectral-logistic": {"age": 40, "sex": "F"}}


def _pinned(model: nv.Model, verdict: nv.Verdict, covariates: object = None) -> dict[str, object]:
    figures = {"score": verdict.score, "probability": verdict.probability}
    figures |= {"accepted": verdict.evidence.accepted, "doubts": len(verdict.warnings)}
    return {
        "covariates": covariates,
        "selected": model.selected[:3],
        "figures": figures | verdict.estimates,
    }


def _decoders(folder: Path, recording: Path, options: nv.SourceOptions) -> dict[str, object]:
    tasks = {
        "epoch-decoder": (
            {"paradigm": "auditory-oddball"},
            {"target": "auditory/target", "other": "rest"},
        ),
        "state-decoder": (
            {"paradigm": "rest", "block": "10"},
            {"closed": "eyes/closed", "open": "eyes/open"},
        ),
    }
    expected = {}
    for name, (params, classes) in tasks.items():
        own = replace(options, params=params | {"seconds": "120"})
        model = nv.train_decoder("sim:qsi", classes, windows=name == "state-decoder", options=own)
        model.save(folder / f"{name}.nvm")
        expected[name] = _pinned(model, nv.run(recording, model))
    return expected


def _adapted(folder: Path, recording: Path, scratch: Path) -> dict[str, object]:
    """The pinned riemann model, adapted with controls alone and with both classes."""
    cases = Cohort(simulate_cohort("erp-mkl", scratch, subjects=20, seed=1, seconds=30)).cases
    both = [{"subject": c.subject, "label": c.label, "path": c.entries[0].source} for c in cases]
    controls, expected = [row for row in both if row["label"] == "control"], {}
    for name, rows in (("adapted-controls", controls), ("adapted-both", both)):
        model = nv.adapt(folder / "riemann.nvm", rows)
        model.save(folder / f"{name}.nvm")
        expected[name] = _pinned(model, nv.run(recording, model))
    return expected


def main(folder: Path) -> None:
    folder.mkdir(parents=True)
    params = {"paradigm": "auditory-oddball", "method": "erp-mkl", "seconds": "20"}
    options = nv.SourceOptions(params=params, sfreq=128, channels=("Fz", "Cz", "Pz"))
    labels = ("auditory/target", "auditory/standard")
    statuses: list[nv.Message] = []
    recording = folder / "recording.xdf"
    nv.run(
        ["sim:qsi"] * 2,
        detect=labels,
        options=options,
        record=recording,
        on_message=statuses.append,
    )
    status = statuses[-2]
    expected = {"recording": {"samples": status.samples.received, "gaps": status.gaps}}
    expected["recording"]["markers"] = status.markers
    with tempfile.TemporaryDirectory() as scratch:
        cohort = simulate_cohort("erp-mkl", Path(scratch), subjects=10, seconds=60)
        for method, settings in SETTINGS.items():
            model = nv.train(cohort, method, settings=settings | {"channels": "all"}, cache=False)
            model.save(folder / f"{method}.nvm")
            verdict = nv.run(recording, model, covariates=COVARIATES.get(method))
            expected[method] = _pinned(model, verdict, COVARIATES.get(method))
        expected |= _adapted(folder, recording, Path(scratch) / "local")
        expected |= _decoders(folder, recording, options)
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
