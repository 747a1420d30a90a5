"""The public cohorts in memory, and what models make of their new people and of strangers."""

from contextlib import closing
from fractions import Fraction
from functools import cache
from itertools import permutations

import mne
import numpy as np
from scipy import signal

import neuroverdict as nv
from neuroverdict.base.stream import Chunk
from neuroverdict.models.recipe import parse_recipe
from neuroverdict.training.cohorts.cohort import Cohort
from neuroverdict.training.evaluation.results import first_decided, predict_over_time
from neuroverdict.training.fitting import fit_ensemble
from neuroverdict.training.parallel import Workers
from neuroverdict.training.prepared_cohort import prepare_cohort
from tests.support import DATA

RESTING = ("moscow", "depression", "dementia", "healthy")
SHARED_CHANNELS = "F7 F3 F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
METHODS = {
    "moscow": ("riemann", {}),
    "depression": ("riemann", {}),
    "dementia": ("riemann", {}),
    "digit-averages": ("erp-linear", {"events": "digit"}),
    "uci-averages": ("erp-linear", {"events": "object"}),
    "uci-erp": ("erp-linear", {"events": "object"}),
}


def listed(cohort):
    """A cohort's rows. Both kinds of dementia make one class."""
    rows = []
    for case in Cohort(DATA / cohort / "cohort.csv").cases:
        label = "dementia" if cohort == "dementia" and case.label != "control" else case.label
        rows.append({"subject": case.subject, "label": label, "path": case.entries[0].source})
    return rows


@cache
def dataset(cohort):
    return prepare_cohort(Cohort(listed(cohort)), parse_recipe(*METHODS[cohort]), Workers()).dataset


def subsample_decisions(cohort, size, seeds):
    """How many new people were tested, decided, and first decided wrongly, over all the draws.

    Each draw trains on `size` people in the cohort's proportions, and tests the others.
    """
    everyone, counts = dataset(cohort), np.zeros(3, int)
    positives = round(size * everyone.y.mean())
    for seed in seeds:
        rng, trained = np.random.default_rng([size, seed]), np.zeros(len(everyone.y), bool)
        for side, count in enumerate((size - positives, positives)):
            trained[rng.choice(np.flatnonzero(everyone.y == side), count, replace=False)] = True
        ensemble = fit_ensemble(everyone.subset(trained), 0.1, 0, Workers()).ensemble
        counts[0] += np.sum(~trained)
        if ensemble.threshold is None:
            continue
        for case in np.flatnonzero(~trained):
            own = everyone.checkpoints[case][0].only(ensemble.members[0].fitted.wanted)
            if first := first_decided(predict_over_time(ensemble, [own])):
                counts[1:] += 1, first.prediction.side != everyone.y[case]
    return counts


def as_raw(data, sfreq):
    return mne.io.RawArray(data, mne.create_info(SHARED_CHANNELS, sfreq, "eeg"), verbose="error")


@cache
def resting(cohort):
    """A resting cohort's rows, each with an `mne.io.Raw` of the channels that all of them have."""
    rows = []
    for case, row in zip(Cohort(DATA / cohort / "cohort.csv").cases, listed(cohort), strict=True):
        with closing(case.open()) as source:
            data = np.hstack([e.data for e in source.events() if isinstance(e, Chunk)])
        picks = [source.info.names.index(name) for name in SHARED_CHANNELS]
        rows.append(row | {"path": as_raw(data[picks], source.info.sfreq)})
    return rows


def amplitude(raw):
    band_pass = signal.butter(2, (1, 40), "bandpass", fs=raw.info["sfreq"], output="sos")
    return np.median(signal.sosfiltfilt(band_pass, raw.get_data()).std(axis=1))


def disguised(cohort, home):
    """A cohort's people at the rate and the typical amplitude of the cohort `home`."""
    sfreq = resting(home)[0]["path"].info["sfreq"]
    usual = np.median([amplitude(row["path"]) for row in resting(home)])
    rows = []
    for row in resting(cohort):
        raw = row["path"]
        ratio = Fraction(sfreq / raw.info["sfreq"]).limit_denominator(300)
        data = signal.resample_poly(raw.get_data(), ratio.numerator, ratio.denominator, axis=1)
        rows.append(row | {"path": as_raw(data * usual / amplitude(raw), sfreq)})
    return rows


def noise(home, seed, exponent=0.8):
    """Gaussian 1/f noise, half of whose power all channels share, at the amplitude of `home`."""
    raw = resting(home)[0]["path"]
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=(17, raw.n_times)))
    freqs = np.fft.rfftfreq(raw.n_times, 1 / raw.info["sfreq"])
    coloured = np.fft.irfft(white / np.maximum(freqs, 1) ** exponent)
    made = as_raw(coloured[:16] + coloured[16], raw.info["sfreq"])
    return as_raw(made.get_data() * amplitude(raw) / amplitude(made), raw.info["sfreq"])


def passes(subject):
    """Whether a result of `evaluate` or `predict` has a label, and no doubt about the set-up."""
    return subject.predicted is not None and not any("adapt" in w for w in subject.warnings)


@cache
def model(cohort, method="riemann"):
    return nv.train(resting(cohort), method, settings={"reject": "auto"})


def with_dead_electrode(raw, row):
    return as_raw(raw.get_data() * (np.arange(16) != row % 16)[:, None], raw.info["sfreq"])


def with_stronger_hum(raw, _):
    """Three times the amplitude within half a hertz of the mains, which was 50 Hz in these labs."""
    spectrum = np.fft.rfft(raw.get_data())
    spectrum[:, np.abs(np.fft.rfftfreq(raw.n_times, 1 / raw.info["sfreq"]) - 50) <= 0.5] *= 3
    return as_raw(np.fft.irfft(spectrum, raw.n_times), raw.info["sfreq"])


def with_coarser_format(raw, _):
    """Rounded to a hundredth of the amplitude, which is about what 0.1 µV does to usual EEG."""
    step = amplitude(raw) / 100
    return as_raw(np.round(raw.get_data() / step) * step, raw.info["sfreq"])


HARMLESS_CHANGES = with_dead_electrode, with_stronger_hum, with_coarser_format


def at_home(cohort, changes=(), method="riemann", folds=5):
    """Each person's result under a model of the others: as recorded, and after each change."""
    rows, results = resting(cohort), [[] for _ in range(len(changes) + 1)]
    for fold in range(folds):
        others = [row for i, row in enumerate(rows) if i % folds != fold]
        trained = nv.train(others, method, settings={"reject": "auto"})
        tested = list(enumerate(rows))[fold::folds]
        for found, change in zip(results, (lambda raw, _: raw, *changes), strict=True):
            changed = [row | {"path": change(row["path"], i)} for i, row in tested]
            found += nv.predict(changed, trained).subjects
    return results


def vouched_for(rows, trained, duration=None):
    """Each person's result if the user insists that the set-up is the same."""
    return nv.predict(rows, trained, options={"same_setup": True, "duration": duration}).subjects


def n_decided(subjects):
    return sum(subject.first_decision is not None for subject in subjects)


def inherited_decisions(folds):
    """Of pairs of Moscow's people from different classes: [the decisions inherited, all pairs].

    The first of a pair is decided, and the second follows for 15 s. The result has an entry for
    the pairs whose second person is decided alone (True), and one for the others (False).
    """
    rows, found = resting("moscow"), {True: np.zeros(2, int), False: np.zeros(2, int)}
    for fold in folds:
        trained = nv.train([row for i, row in enumerate(rows) if i % 5 != fold])
        tested = zip(rows[fold::5], nv.predict(rows[fold::5], trained).subjects, strict=True)
        for (first, alone), (second, other) in permutations(tested, 2):
            if alone.decided and first["label"] != second["label"]:
                data = np.c_[first["path"].get_data(), second["path"].get_data(stop=15 * 128)]
                (both,) = nv.predict([as_raw(data, 128)], trained).subjects
                found[other.decided] += both.decided and both.predicted == alone.predicted, 1
    return found
