"""The figures of a report on real recordings, against SciPy and MNE."""

import re
from collections import Counter
from unittest.mock import patch

import mne
import numpy as np
import pytest
from scipy import signal

import neuroverdict as nv
from neuroverdict.report.recording import evoked
from tests.report.recording.test_page import report
from tests.support import DATA, needs_data

pytestmark = [needs_data, pytest.mark.slow]
BANDS = ((1, 4), (4, 8), (8, 13), (13, 30), (30, 45))
TUTORIAL = DATA / "formats" / "eeglab" / "eeglab_data.set"


def usual_spectrum(raw):
    """In µV²/Hz: the median over stretches of 4 s of Welch's estimate, without slow drift."""
    sfreq = round(raw.info["sfreq"])
    high_pass = signal.butter(2, 1, "highpass", fs=sfreq, output="sos")
    data = 1e6 * raw.get_data()
    data = signal.sosfilt(high_pass, data - data[:, :1])
    stretches = data[:, : raw.n_times // (4 * sfreq) * 4 * sfreq].reshape(len(data), -1, 4 * sfreq)
    freqs, power = signal.welch(stretches, sfreq, "hamming", sfreq)
    gain = np.abs(signal.sosfreqz(high_pass, freqs[1:], fs=sfreq)[1]) ** 2
    return freqs[1:], np.median(power, axis=1)[:, 1:] / gain


@pytest.mark.parametrize(
    "name",
    [
        "muse-oddball/visual-2.csv",
        "muse-oddball/auditory-1.csv",
        "healthy/Subject03_raw.fif",
        "depression/control-08.edf",
        "formats/eeglab/eeglab_data.set",
    ],
)
@pytest.mark.filterwarnings("ignore:These channels do not seem")
def test_band_powers_and_marker_counts(name, tmp_path):
    page, raw = report(DATA / name, tmp_path)[0], nv.read_raw(DATA / name)
    table = {name: row for name, row in page.table("Band power").items() if "(bad)" not in name}
    assert len(table) >= 0.75 * len(raw.copy().pick("eeg").ch_names)
    freqs, power = usual_spectrum(raw.copy().pick(list(table)))
    expected = [np.trapezoid(power[:, (low <= freqs) & (freqs <= high)]) for low, high in BANDS]
    found = [[float(cell.replace(",", "")) for cell in row] for row in table.values()]
    ratios = found / np.transpose(expected)
    assert np.abs(np.log(ratios)).max() < np.log(1.5)
    assert np.median(ratios) == pytest.approx(1, abs=0.1)
    markers = page.table("Markers") if len(raw.annotations) else {}
    counts = {label: int(row[0]) for label, row in markers.items()}
    assert counts == Counter(raw.annotations.description)


@pytest.mark.parametrize("subject", ["00", "02", "05"])
def test_the_alpha_peak(subject, tmp_path):
    path = DATA / "healthy" / f"Subject{subject}_raw.fif"
    raw = nv.read_raw(path)
    back = [name for name in raw.ch_names if name[0] in "OP"]
    freqs, power = signal.welch(raw.get_data(back), 250, nperseg=500)
    alpha = (freqs >= 7) & (freqs <= 14)
    expected = freqs[alpha][np.log(power).mean(axis=0)[alpha].argmax()]
    said = re.search(r"alpha peak is at (\S+) Hz", report(path, tmp_path)[0].text)
    assert float(said[1]) == pytest.approx(expected, abs=0.5)


def test_the_share_of_seconds_in_which_an_amplifier_sat_at_its_limit(tmp_path):
    path = DATA / "digit-oddball" / "02.vhdr"
    row = mne.io.read_raw(path, verbose="error").get_data("Cz")[0]
    seconds = row[: len(row) // 1000 * 1000].reshape(-1, 1000)
    stuck = np.mean((np.diff(seconds) == 0).mean(axis=1) > 0.5)
    shares = report(path, tmp_path)[0].table("Electrodes with faults")["Cz"]
    assert [int(share[:-1]) for share in shares] == pytest.approx(
        [100 - 100 * stuck, 100 * stuck], abs=1
    )


def test_the_averages_their_errors_and_the_difference_wave(tmp_path):
    with patch.object(evoked, "_averages", wraps=evoked._averages) as drawing:
        page = report(
            TUTORIAL, tmp_path, detect="square:rt", epochs="square,rt", settings={"reject": "off"}
        )[0]
    raw = mne.io.read_raw(TUTORIAL, preload=True, verbose="error")
    raw.filter(0.1, 30, verbose="error")
    epochs = mne.Epochs(raw, tmin=-0.2, tmax=0.8, preload=True, verbose="error")
    for drawn in drawing.call_args.args[0]:
        own, row = epochs[drawn.label], drawn.channels.index("Pz")
        assert drawn.count == len(own)
        assert f"{drawn.label} (n = {drawn.count})" in page.plots["Averages"]
        # The report also takes out the mains.
        np.testing.assert_allclose(drawn.mean[row], own.average("Pz").data[0], atol=6e-7)
        error = own.standard_error("Pz").data.mean()
        assert drawn.sem[row].mean() == pytest.approx(error, rel=0.1)
    wave = mne.combine_evoked([epochs["square"].average(), epochs["rt"].average()], [1, -1])
    size, name, milliseconds = re.search(r"(\S+) µV on (\w+), (\d+) ms after", page.text).groups()
    there = wave.get_data(name)[0, wave.time_as_index(int(milliseconds) / 1000, True)[0]]
    largest = wave.get_peak(tmin=0.06, tmax=0.62, return_amplitude=True)[2]
    assert float(size) == pytest.approx(1e6 * there, rel=0.1)
    assert float(size) == pytest.approx(1e6 * largest, rel=0.1)
