"""Small simulated cohorts and models, each made once a process."""

import os
import tempfile
from functools import cache
from pathlib import Path

import neuroverdict as nv
from neuroverdict.acquisition.simulator import simulate_cohort
from neuroverdict.training.cohorts.cohort import Cohort

# Settings that keep a method's fit short, and the seconds of signal that it needs.
QUICK = {
    "riemann": ({"channels": "T7,P3,Fz,Cz,O1,O2"}, 20),
    "coherence-kpls": ({"channels": "T7,P3,F3,F4,O1,O2", "epoch": 8, "widths": "1,2"}, 20),
    "stockwell-knn": ({"channels": "F2,Fz,Cz,Pz", "counts": "all", "ocular_seconds": 10}, 30),
    "erp-mkl": ({"forests": 10, "kernels": "linear", "c": 1, "events": "auditory/target"}, 100),
    "erp-linear": ({"events": "auditory/target", "channels": "Fz,Cz,Pz"}, 45),
    "alpha-wavelet": ({}, 32),
    "spectral-logistic": ({"epoch": 2}, 8),
    "ensemble": ({"members": "riemann,alpha-wavelet", "channels": "T7,P3,Fz,Cz,O1,O2"}, 20),
}


def scratch():
    return Path(tempfile.mkdtemp(dir=Path(os.environ["NEUROVERDICT_CACHE"]).parent))


@cache
def cohort(method, subjects=10, effect=1.5, seed=0):
    seconds = QUICK[method][1]
    return simulate_cohort(
        method, scratch(), subjects=subjects, seed=seed, effect=effect, seconds=seconds
    )


def rows(table):
    """A cohort as the mappings that the Python API takes."""
    return [
        {**case.numbers, "subject": case.subject, "label": case.label, "path": entry.source}
        | ({"sex": "FM"[int(case.numbers["sex"])]} if "sex" in case.numbers else {})
        for case in Cohort(table).cases
        for entry in case.entries
    ]


@cache
def model(method, subjects=10):
    return nv.train(cohort(method, subjects), method, settings=QUICK[method][0])


@cache
def model_file(method, subjects=10):
    path = scratch() / "model.nvm"
    model(method, subjects).save(path)
    return path


def messages(source, model=None, kind=nv.Verdict, **arguments):
    seen = []
    nv.run(source, model, on_message=seen.append, **arguments)
    return [message for message in seen if isinstance(message, kind)]
