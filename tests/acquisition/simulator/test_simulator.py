import csv
import tracemalloc
from collections import Counter
from contextlib import closing
from itertools import islice

import mne
import numpy as np
import pytest
from scipy import signal, stats

from neuroverdict.acquisition.channels.profiles import PROFILES
from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.simulator import open_simulated, simulate_cohort
from neuroverdict.acquisition.simulator.studies import STUDIES
from neuroverdict.acquisition.simulator.timeline import TRIGGER_CODES
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Chunk, Marker
from tests.support import cli

MIDLINE = {"sfreq": 256.0, "channels": ("Fz", "Cz", "Pz")}


def source(device, sfreq=None, channels=None, duration=None, **params):
    params = {key: str(value) for key, value in params.items()}
    options = SourceOptions(params=params, sfreq=sfreq, channels=channels, duration=duration)
    return open_simulated(device, options)


class Recorded:
    def __init__(self, device, **settings):
        opened = source(device, **settings)
        self.events = list(opened.events())
        self.info, self.sfreq = opened.info, opened.info.sfreq
        self.data = np.hstack([e.data for e in self.events if isinstance(e, Chunk)])
        self.markers = [e for e in self.events if isinstance(e, Marker)]

    def __getitem__(self, name):
        return self.data[self.info.names.index(name)]

    def of_kind(self, kind):
        return self.data[[channel.kind == kind for channel in self.info.channels]]

    def filtered(self, data):
        sos = signal.butter(2, (0.1, 30), "bandpass", fs=self.sfreq, output="sos")
        return signal.sosfilt(sos, data - data[..., :1]) * 1e6

    def epochs(self, data, label):
        """In µV, over the second after each marker, less the mean of the 0.2 s before it."""
        data, after, before = self.filtered(data), int(self.sfreq), int(self.sfreq / 5)
        onsets = [m.sample for m in self.markers if m.label == label]
        return np.array(
            [
                data[..., at : at + after] - data[..., at - before : at].mean(-1, keepdims=True)
                for at in onsets
            ]
        )


def groups(device, method, measure, count=10, **settings):
    """A measure of `count` controls, and of as many other people as patients."""
    values = [
        measure(Recorded(device, method=method, seed=seed, effect=seed // count, **settings))
        for seed in range(2 * count)
    ]
    return np.array(values[:count]), np.array(values[count:])


def auc(controls, patients):
    return stats.mannwhitneyu(patients, controls).statistic / (len(controls) * len(patients))


@pytest.mark.parametrize("device", PROFILES)
def test_each_profile_has_its_rate_montage_and_a_realistic_amplitude(device):
    profile, recorded = PROFILES[device], Recorded(device, seconds=10)
    info = recorded.info
    assert (info.simulated, info.device, info.sfreq) == (True, device, profile.sfreq)
    assert info.names[: len(profile.channels)] == profile.channels
    assert recorded.data.shape == (len(info.channels), round(10 * profile.sfreq))
    assert info.n_samples == recorded.data.shape[1]
    low, high = (100e-15, 600e-15) if device == "magnes" else (5e-6, 25e-6)
    assert low < np.median(recorded.of_kind(profile.kind).std(axis=1)) < high


def test_a_seed_gives_the_same_samples_however_long_the_recording():
    settings = {"method": "stockwell-knn", "channels": ("F2", "Pz")}
    short, long = (Recorded("activetwo", duration=d, **settings) for d in (None, 170.3))
    assert long.data.shape[1] == round(170.3 * 512)
    np.testing.assert_array_equal(long.data[:, : short.data.shape[1]], short.data)
    assert long.markers[: len(short.markers)] == short.markers
    assert long.markers[-1].sample > 165 * 512
    assert not np.allclose(Recorded("activetwo", seed=1, **settings)["Pz"], short["Pz"])


def test_memory_does_not_grow_with_the_length():
    events = source("qsi", method="erp-mkl", channels=("Cz",), duration=1e6).events()
    tracemalloc.start()
    held = []
    for _ in range(2):
        assert sum(1 for _ in islice(events, 2000)) == 2000
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] < held[0] + 100_000


def test_rest_has_a_power_law_occipital_alpha_hum_and_no_seams():
    recorded = Recorded("comet", seconds=240)
    freqs, (back, front) = signal.welch(
        np.array([recorded["O1"], recorded["Fp1"]]), 200, "hann", 200
    )
    fitted = (freqs > 28) & (freqs < 55)
    assert -1.8 < np.polyfit(np.log(freqs[fitted]), np.log(back[fitted]), 1)[0] < -0.8
    assert 8 <= freqs[4:][back[4:].argmax()] <= 12
    assert back[8:13].sum() > 3 * front[8:13].sum()
    assert back[60] > 3 * back[55]
    near, far = np.corrcoef([recorded[name] for name in ("F3", "Fz", "P8")])[0, 1:]
    assert near > far + 0.2
    by_phase = np.diff(recorded["Cz"], append=0).reshape(-1, 8, 50).std(axis=(0, 2))
    assert by_phase == pytest.approx(by_phase.mean(), rel=0.08)


def test_closing_the_eyes_raises_alpha():
    recorded = Recorded("comet", method="alpha-wavelet")
    assert [(m.sample, m.label) for m in recorded.markers] == [
        (6000 * block, label) for block, label in enumerate(["eyes/open", "eyes/closed"] * 2)
    ]
    alpha = signal.welch(recorded["O2"].reshape(4, -1), 200, nperseg=200)[1][:, 8:13].sum(axis=1)
    assert alpha[1::2].min() > 2 * alpha[::2].max()


def test_activetwo_has_offsets_and_blinks_yet_most_epochs_pass_the_gate():
    recorded = Recorded("activetwo", method="stockwell-knn")
    eeg = recorded.of_kind("eeg")
    assert (recorded.info.reference, len(recorded.of_kind("eog"))) == ("CMS", 4)
    assert 10e-3 < abs(eeg.mean(axis=1)).max() < 22e-3
    vertical = recorded.filtered(recorded["VEOGU"] - recorded["VEOGL"])
    assert vertical.max() > 200
    assert np.corrcoef(vertical, recorded.filtered(recorded["Fp1"]))[0, 1] > 0.5
    epochs = recorded.epochs(eeg - eeg.mean(axis=0), "triangle/predicted")
    assert len(epochs) == 14
    assert (abs(epochs).max(axis=(1, 2)) < 75).mean() > 0.6


@pytest.mark.parametrize("paradigm", ["auditory-oddball", "visual-oddball", "mmn", "triangles"])
def test_the_trigger_channel_repeats_the_markers_which_come_before_their_chunk(paradigm):
    recorded = Recorded("qsi", paradigm=paradigm, seconds=100, channels=("Cz",))
    (codes,) = recorded.of_kind("stim")
    edges = np.flatnonzero(np.diff(codes, prepend=0) > 0)
    assert len(edges) > 80
    assert [(at, codes[at]) for at in edges] == [
        (m.sample, TRIGGER_CODES[m.label]) for m in recorded.markers
    ]
    delivered = 0
    for event in recorded.events:
        if isinstance(event, Chunk):
            delivered += event.data.shape[1]
        else:
            assert event.sample >= delivered


def test_most_targets_get_a_press_and_a_p300():
    recorded = Recorded("qsi", paradigm="triangles", duration=1800, **MIDLINE)
    pairs = zip(recorded.markers, recorded.markers[1:], strict=False)
    pressed = [(a.label, (b.sample - a.sample) / 256) for a, b in pairs if b.label == "response"]
    labels, delays = zip(*pressed, strict=True)
    assert set(labels) == {"triangle/predicted", "triangle/random"}
    assert 0.15 < min(delays) < max(delays) < 1.15
    assert 0.85 < len(pressed) / sum(m.label in labels for m in recorded.markers) < 1
    target, standard = (
        recorded.epochs(recorded["Pz"], label)[:60].mean(axis=0)
        for label in ("triangle/random", "triangle/standard")
    )
    assert (target - standard).max() > 6
    assert 0.3 < (target - standard).argmax() / 256 < 0.5


@pytest.mark.parametrize("chosen", ["2", "7"])
def test_only_the_chosen_digit_evokes_a_p300(chosen):
    recorded = Recorded("qsi", paradigm="digits", chosen=chosen, **MIDLINE)
    late = {d: recorded.epochs(recorded["Pz"], d)[:, 90:115].mean() for d in "123456789"}
    assert late.pop(chosen) > max(late.values()) + 4


def test_the_eyes_can_open_and_close_at_any_pace():
    recorded = Recorded("qsi", paradigm="rest", block=20, seconds=120, **MIDLINE)
    assert [(m.sample / 256, m.label) for m in recorded.markers] == [
        (20 * block, label) for block, label in enumerate(["eyes/open", "eyes/closed"] * 3)
    ]


@pytest.mark.slow
def test_coherence_is_planted_between_t7_and_p3_with_more_theta():
    def measure(recorded):
        left, right = (
            signal.coherence(recorded[a], recorded[b], 204.8, nperseg=205)[1][10]
            for a, b in (("T7", "P3"), ("T8", "P4"))
        )
        return left, signal.welch(recorded["Cz"], 204.8, nperseg=205)[1][5:8].sum(), right

    coherence, theta, mirrored = auc(*groups("qsi", "coherence-kpls", measure, count=30))
    assert min(coherence, theta) > 0.88
    assert 0.25 < mirrored < 0.75


def test_the_burst_is_planted_at_f2_after_predicted_targets():
    times = np.arange(512) / 512

    def measure(recorded):
        def size(channel, label, at):
            window = np.exp(-0.5 * ((times - at) * 17.5) ** 2 + 2j * np.pi * 17.5 * times)
            return abs(recorded.epochs(recorded[channel], label)[:14].mean(axis=0) @ window)

        others = [("P1", "triangle/predicted", 0.26), ("F2", "triangle/up", 0.26)]
        others.append(("F2", "triangle/predicted", 0.6))
        return [size("F2", "triangle/predicted", 0.26), *(size(*other) for other in others)]

    controls, patients = groups("activetwo", "stockwell-knn", measure, 20, channels=("F2", "P1"))
    assert auc(controls, patients)[0] > 0.88
    assert (patients[:, 0].mean() > 3 * patients[:, 1:].mean(axis=0)).all()


def test_patients_have_a_smaller_later_p300_and_a_smaller_mmn():
    def measure(recorded):
        assert min(Counter(m.label for m in recorded.markers).values()) >= 20
        wanted = (("Pz", "auditory/target"), ("Fz", "mmn/pitch"), ("Fz", "mmn/standard"))
        p300, deviant, standard = (recorded.epochs(recorded[c], e).mean(axis=0) for c, e in wanted)
        return p300, deviant - standard

    controls, patients = (g.mean(axis=0) for g in groups("qsi", "erp-mkl", measure, 15, **MIDLINE))
    assert patients[0].max() < 0.65 * controls[0].max()
    assert (patients[0].argmax() - controls[0].argmax()) / 256 == pytest.approx(0.06, abs=0.04)
    assert controls[1].min() < -5 < patients[1].min()


def test_the_share_of_alpha_at_t8_lies_on_either_side_of_the_published_cutoff():
    def measure(recorded):
        closed = recorded.of_kind("eeg").reshape(19, 4, -1).transpose(1, 0, 2)[1::2]
        power = mne.time_frequency.tfr_array_morlet(closed, 200, [10], 5.96, output="avg_power")
        return power[recorded.info.names.index("T8")].sum() / power.sum()

    controls, patients = groups("comet", "alpha-wavelet", measure)
    assert (controls < 0.058).mean() >= 0.7
    assert (patients > 0.058).mean() >= 0.7


def test_meg_spectra_follow_the_published_table():
    central = open_simulated("magnes", SourceOptions()).info.names[:4]

    def measure(recorded):
        freqs, power = signal.welch(recorded.data, recorded.sfreq, nperseg=6782)
        shares = np.histogram(freqs, [1.5, 4, 8, 10.5, 13, 30, 40], weights=power.sum(axis=0))[0]
        return shares / shares.sum()

    controls, patients = groups("magnes", "spectral-logistic", measure, 20, channels=central)
    published = (
        [0.134, 0.185, 0.127, 0.139, 0.358, 0.057],
        [0.107, 0.144, 0.115, 0.085, 0.461, 0.087],
    )
    assert controls.mean(axis=0) == pytest.approx(published[0], rel=0.15)
    assert patients.mean(axis=0) == pytest.approx(published[1], rel=0.15)
    assert auc(controls, patients)[4] > 0.8


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sead": 1}, "no parameter 'sead'.*seed, paradigm"),
        ({"seed": -1}, "not '-1'"),
        ({"paradigm": "p300"}, "no paradigm 'p300'.*erp"),
        ({"method": "svm"}, "'svm'.*riemann"),
        ({"effect": 1}, "needs a method"),
        ({"chosen": 3}, "add paradigm=digits"),
        ({"chosen": 12, "paradigm": "digits"}, "from 1 to 9, not '12'"),
        ({"block": 20}, "add paradigm=rest"),
        ({"seconds": "nan"}, "not 'nan'"),
        ({"method": "stockwell-knn"}, "planted at F2"),
        ({"sfreq": 20}, "20 Hz"),
        ({"duration": float("inf")}, "inf"),
    ],
)
def test_bad_parameters_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        source("qsi", **settings)


def table(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("method", STUDIES)
def test_a_cohorts_file_reads_back_like_the_source_that_made_it(tmp_path, method):
    study = STUDIES[method]
    first, _ = table(simulate_cohort(method, tmp_path, subjects=2, seconds=8))
    made = Recorded(study.device, sfreq=study.sfreq, channels=study.channels, method=method)
    with closing(open_source(tmp_path / first["path"])) as opened:
        info, markers = opened.info, [e for e in opened.events() if isinstance(e, Marker)]
    assert (info.simulated, info.device, info.warnings) == (True, study.device, ())
    assert (info.reference, info.n_samples) == (made.info.reference, round(8 * made.sfreq))
    for read, own in zip(
        info.channels, (c for c in made.info.channels if c.kind != "stim"), strict=True
    ):
        assert (read.name, read.kind, read.unit) == (own.name, own.kind, own.unit)
        assert read.position == pytest.approx(own.position, abs=1e-3)
    assert len({m.sample for m in markers}) == len(markers)
    assert bool(markers) == bool(made.markers)
    assert {m.label for m in markers} <= set(TRIGGER_CODES)


def test_chunking_changes_nothing_and_triggers_do_not_double_the_markers():
    direct = Recorded("comet", paradigm="mmn", seconds=9)
    options = SourceOptions(params={"paradigm": "mmn", "seconds": "9"}, chunk=7)
    events = list(open_source("sim:comet", options).events())
    assert [e for e in events if isinstance(e, Marker)] == direct.markers
    assert np.array_equal(np.hstack([e.data for e in events if isinstance(e, Chunk)]), direct.data)


def test_the_effect_changes_the_patients_recordings_and_nothing_else(tmp_path):
    folders = tmp_path / "null", tmp_path / "planted"
    null, planted = (
        table(simulate_cohort("riemann", folder, subjects=40, seconds=1, effect=effect))
        for effect, folder in enumerate(folders)
    )
    assert list(null[0]) == ["subject", "label", "path", "age", "sex", "severity"]
    assert Counter(row["label"] for row in null) == {"control": 20, "patient": 20}
    for before, after in zip(null, planted, strict=True):
        a, b = (mne.io.read_raw(f / before["path"], verbose="error").get_data() for f in folders)
        patient = before["label"] == "patient"
        assert np.array_equal(a, b) != patient
        assert int(after.pop("severity")) - int(before.pop("severity")) == 30 * patient
        assert before == after


def test_with_no_effect_nothing_tells_the_groups_apart(tmp_path):
    rows = table(simulate_cohort("riemann", tmp_path, subjects=120, seconds=2, effect=0))
    values = {"control": [], "patient": []}
    for order, row in enumerate(rows):
        data = mne.io.read_raw(tmp_path / row["path"], verbose="error").get_data(["T7", "Cz"])
        covariates = order, int(row["age"]), row["sex"] == "F", int(row["severity"])
        values[row["label"]].append([*covariates, *data.std(axis=1)])
    assert stats.mannwhitneyu(*values.values()).pvalue.min() > 0.001


def test_simulate_refuses_to_overwrite_before_it_writes_anything(tmp_path):
    command = "simulate", "--method", "riemann", "--subjects", 3, "--seed", 1, "--out", tmp_path
    (tmp_path / "sim-003_raw.fif").write_text("precious")
    assert "--overwrite" in cli(*command, status=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
    assert "3 simulated recordings" in cli(*command, "--overwrite").stdout
    assert len(table(tmp_path / "cohort.csv")) == 3
