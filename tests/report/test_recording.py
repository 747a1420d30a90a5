"""The report on one recording, against signals whose content is known."""

import re
import tracemalloc

import mne
import numpy as np
import pytest
from scipy.signal import welch

import neuroverdict as nv
from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.playback import rechunked
from neuroverdict.api.recordings import report_recording
from neuroverdict.report.recording.bins import TimeBins
from neuroverdict.report.recording.summary import RecordingSummary
from tests.cohorts import cohort, model, rows
from tests.monitor.made import raw_of
from tests.report.test_report import Page
from tests.support import DATA, ROOT, cli, needs_data

SCRIPT = "<script>$x$</script>"
STORED = ROOT / "tests" / "formats" / "v1" / "recording.xdf"


def report(source, folder, **arguments):
    verdict = report_recording(source, folder / "page.html", overwrite=True, **arguments)
    page = Page(folder / "page.html")
    assert not page.tags & {"script", "link", "iframe", "object", "embed", "form", "base"}
    assert not re.search(r"://|url\(|@import", page.source)
    assert not re.search(r"\b(nan|None)\b", page.text)
    assert folder.name not in page.text
    return page, verdict


def noise(channels, seconds, sfreq=128):
    rng = np.random.default_rng(0)
    common = rng.standard_normal(seconds * sfreq)
    return 4e-6 * (rng.standard_normal((channels, seconds * sfreq)) + common)


def test_quality_spectra_and_averages_need_no_model(tmp_path):
    times = np.arange(40 * 256) / 256
    data = noise(3, 40, 256) + 12e-6 * np.sin(2 * np.pi * 10.3 * times)
    data += 10e-6 * np.sin(2 * np.pi * 60 * times)
    clean = data[1].copy()
    data[0, 10 * 256 : 20 * 256] = 0
    data[:, round(30.3 * 256) :][:, :40] += 2e-3 * np.hanning(40)
    markers = [(second, SCRIPT if second % 4 else "_rare") for second in range(2, 38, 1)]
    raw = raw_of(data, ["Fz", "Cz", SCRIPT], 256, markers=markers)
    page, verdict = report(raw, tmp_path, options=nv.SourceOptions(types={SCRIPT: "eeg"}))
    assert verdict is None
    assert "There is no verdict" in page.text
    assert page.table("Facts")["Mains"] == ["60 Hz"]
    # A channel that has recovered is on probation for a few seconds.
    assert 25 <= int(page.table("Electrodes with faults")["Fz"][-1].rstrip("%")) <= 33
    assert {"flat", "Fz", SCRIPT} <= set(page.plots["Quality by channel and time"])

    # The artifact has a thousand times the power of the signal, and must not show in the bands.
    freqs, power = welch(1e6 * clean, 256, "hamming", 256)
    edges = [(1, 4), (4, 8), (8, 13), (13, 30), (30, 45)]
    expected = [np.trapezoid(power[(low <= freqs) & (freqs <= high)]) for low, high in edges]
    found = [float(cell) for cell in page.table("Band power")["Cz"]]
    np.testing.assert_allclose(found, expected, rtol=0.2)
    assert float(re.search(r"peak is at (\S+) Hz", page.text)[1]) == pytest.approx(10.3, abs=0.15)

    assert page.table("Markers")["_rare"] == ["9", "9"]
    assert "_rare (n = 9)" in page.plots["Averages"]
    assert re.search(r"Rejected epochs: .*amplitude", page.text)


def test_the_spectrum_of_a_channel_that_is_mostly_dead_comes_from_its_good_stretches(tmp_path):
    data = noise(3, 40)
    data[0, 16 * 128 :] = 0
    bands = report(raw_of(data, ["Fz", "Cz", "Pz"], 128), tmp_path)[0].table("Band power")
    # White noise of 32 µV², spread over 64 Hz, of which beta has 17.
    assert float(bands["Fz (bad)"][3]) == pytest.approx(32 * 17 / 64, rel=0.2)


def test_a_recording_gives_its_stored_verdict_and_model_and_a_replay_agrees(tmp_path):
    recording, fitted = tmp_path / "p01.xdf", model("riemann")
    live = nv.run(rows(cohort("riemann"))[0]["path"], fitted, record=recording)
    said = f"riemann: {live.label}, undecided, P(patient) = {live.probability:.3f}"
    page, _ = report(recording, tmp_path)
    assert page.text.count(said) == 1
    assert "Report on p01.xdf Simulated data" in page.text
    assert "never decides" in fitted.warnings[-1]
    assert page.text.count(fitted.warnings[-1]) == 1
    basis = page.table("What the verdict of riemann rests on, as recorded")
    assert basis["Accepted"][0].startswith(f"{live.evidence.accepted} windows")
    assert page.table("The model of the recorded run")["AUC"] == [f"{fitted.validation['auc']:.3f}"]

    page, replayed = report(recording, tmp_path, model=fitted)
    assert replayed.probability == pytest.approx(live.probability)
    assert page.text.count(said) == 2
    digests = [
        page.table(f"The model of {w}")["Digest"] for w in ("this report", "the recorded run")
    ]
    assert digests[0] == digests[1]


def test_input_unlike_the_cohort_has_no_verdict_and_the_page_says_why(tmp_path):
    raw = mne.io.read_raw(rows(cohort("riemann"))[0]["path"], preload=True, verbose=False)
    raw.apply_function(lambda data: 30 * data, picks="eeg")
    page, verdict = report(raw, tmp_path, model=model("riemann"))
    assert "riemann: no verdict" in page.text
    assert verdict.reason in page.text
    assert "P(patient) =" not in page.text
    assert "riemann over time" not in page.plots


def test_a_warning_that_passed_is_kept_and_one_that_changed_is_kept_once(tmp_path):
    data = noise(2, 60)
    markers = [(second, "late" if second > 45 else "early") for second in range(1, 58)]
    raw = raw_of(data, ["Cz", "Pz"], 128, markers=markers)
    page, _ = report(raw, tmp_path, detect=("late", "early"), options=nv.SourceOptions(chunk=128))
    assert page.text.count("For part of the recording only: No marker matches 'late'") == 1
    assert "decision threshold" in page.plots["detect over time"]


@pytest.mark.parametrize(
    ("data", "sfreq", "kind", "said"),
    [
        (noise(2, 3), 128, "misc", "There is no EEG or MEG channel"),
        (noise(2, 1)[:, :20], 128, "eeg", "No unbroken stretch lasts 1 s"),
        (noise(2, 30, 4), 4, "eeg", "too slow for a spectrum"),
        (0 * noise(2, 3), 128, "eeg", "Every channel is flat or missing"),
        (np.nan * noise(2, 3), 128, "eeg", "Every channel is flat or missing"),
        (1e-7 * noise(2, 3), 128, "grad", "(fT/cm)²"),
    ],
    ids=["no electrodes", "short", "slow", "flat", "missing", "gradiometers"],
)
def test_an_odd_recording_still_gets_its_page(tmp_path, data, sfreq, kind, said):
    raw = raw_of(data, ["one", "two"], sfreq, kind, [(0.1, "go")])
    assert said in report(raw, tmp_path)[0].text


def test_no_second_is_left_unjudged_at_a_rate_that_is_no_whole_number():
    source = open_source(raw_of(noise(2, 90, 100)[:, :8040], ["Cz", "Pz"], 100.5))
    summary = RecordingSummary(source.info, average_all=False)
    nv.run(source, on_message=summary.add)
    assert summary.quality["good"].counts.tolist() == [1] * 80


def test_bins_keep_every_value_as_they_widen():
    bins, values = TimeBins((2,), 1.0, 8), np.random.default_rng(0).random((100, 2))
    for second, value in enumerate(values):
        bins.add(second, value)
    assert bins.width == 16
    np.testing.assert_allclose(bins.sums, np.add.reduceat(values, np.arange(0, 100, 16)))


def test_memory_does_not_grow_with_the_recording():
    markers = [(second, "tone") for second in range(1, 240)]
    source = open_source(raw_of(noise(2, 240), ["Cz", "Pz"], 128, markers=markers))
    summary, held = RecordingSummary(source.info, average_all=True), []

    def add(message):
        summary.add(message)
        held.append(tracemalloc.get_traced_memory()[0])

    source.stream = summary.tap(rechunked(source.stream, 128))
    tracemalloc.start()
    try:
        nv.run(source, on_message=add)
    finally:
        tracemalloc.stop()
    assert summary.averages["tone"].count > 230
    assert held[-5] - held[100] < 50_000


def test_what_cannot_be_reported_is_refused_before_anything_is_written(tmp_path):
    (tmp_path / "taken.html").write_text("kept")
    for source, name, cause in [
        (STORED, "page.pdf", "must end in .html"),
        (STORED, "taken.html", "--overwrite"),
        ("brainflow:synthetic", "page.html", "has no end"),
    ]:
        with pytest.raises(nv.InputError, match=cause):
            report_recording(source, tmp_path / name)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("taken.html", "kept")
    ]


def test_the_command_reports_on_a_recording_of_the_first_format(tmp_path):
    assert "Wrote" in cli("report", STORED, "--out", tmp_path / "page.html").stdout
    assert "the run that made the recording" in Page(tmp_path / "page.html").text


@needs_data
def test_the_digits_have_nine_averages_and_a_flat_stretch(tmp_path):
    page, _ = report(DATA / "digit-oddball" / "03.vhdr", tmp_path)
    assert sum("(n = " in text for text in page.plots["Averages"]) == 9
    assert "flat" in page.plots["Quality by channel and time"]
