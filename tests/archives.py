"""Folders of simulated recordings, as untidy as real archives are."""

import csv

import edfio
import numpy as np

from tests.signals import CAP, scalp

SFREQ = 128
BIPOLAR = ("Fp1-F7", "F7-T3", "T3-T5", "T5-O1")


def write_edf(path, seed=0, seconds=6, labels=CAP, data=None, notes=()):
    data = scalp(seconds * SFREQ, seed=seed) if data is None else data
    signals = [
        edfio.EdfSignal(row * 1e6, SFREQ, label=label, physical_dimension="uV")
        for label, row in zip(labels, data, strict=False)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*note) for note in notes]).write(path)
    return path


def tidy(folder, count=4):
    for number in range(count):
        write_edf(folder / f"p{number}.edf", number)
    return folder


def untidy(folder):
    """Five good recordings, among two damaged, an empty and two bipolar ones, and foreign files."""
    for seed, name in enumerate(("a/p2", "a/p10", "b/=müller", "m", "z")):
        write_edf(folder / f"{name}.edf", seed)
    for seed, name in enumerate(("a/bipolar", "x-bipolar"), 10):
        write_edf(folder / f"{name}.edf", seed, labels=BIPOLAR)
    for seed, name in enumerate(("b/damaged.edf", "y damaged and more.edf")):
        (folder / name).write_bytes(np.random.default_rng(seed).bytes(3000))
    (folder / "b" / "empty.edf").touch()
    (folder / "letter.pdf").write_bytes(b"%PDF")
    (folder / "a" / "notes.txt").write_text("The cap was loose.\n")
    return folder


def table_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
