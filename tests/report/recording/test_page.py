"""The report on one recording, against signals whose content is known."""

import re
import string
import tracemalloc
from contextlib import nullcontext
from itertools import chain

import mne
import numpy as np
import pytest
from scipy.signal import welch

import neuroverdict as nv
from neuroverdict.acquisition.open import open_source
from neuroverdict.api.recordings import report_recording
from neuroverdict.base.stream import Marker
from neuroverdict.inference.loop import Loop
from neuroverdict.inference.messages import ChoiceResult, EvidenceCount
from neuroverdict.inference.outputs import Outputs
from neuroverdict.inference.pipeline import StreamPipeline
from neuroverdict.inference.plan import Plan
from neuroverdict.inference.verdict_history import VerdictHistory
from neuroverdict.report.recording import verdicts
from neuroverdict.report.recording.summary import RecordingSummary, TimeBins
from tests.cohorts import cohort, messages, model, rows
from tests.monitor.made import raw_of
from tests.report.cohort.test_page import Page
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


def recorded(raw, path, before=(), error=None, **arguments):
    """Record `raw` from a source that sends `before` first, and raises `error` at its end."""

    def failing():
        raise error
        yield

    source = open_source(raw)
    source.stream = chain(before, source.stream, failing() if error else ())
    with pytest.raises(type(error)) if error else nullcontext():
        nv.run(source, record=path, **arguments)
    return path


@pytest.mark.parametrize(
    ("error", "said"),
    [
        (None, "The run reached its end."),
        (nv.SourceLostError("<EEG> is gone."), "its source was lost. <EEG> is gone."),
        (nv.InputError("The disk is full."), "The run failed, so the recording may end early."),
    ],
)
def test_how_the_run_ended_comes_first(tmp_path, error, said):
    path = recorded(raw_of(noise(2, 5), ["Cz", "Pz"], 128), tmp_path / "p.xdf", error=error)
    page, _ = report(path, tmp_path)
    assert page.text.index(said) < page.text.index("5.0 s of signal")
    assert page.text.count(said) == 2  # At the top and among the facts, but not as a warning too.
    assert ("Incomplete" in page.text) == (page.table("Facts")["Gaps"] != ["none"]) == bool(error)


def test_the_recording_of_a_program_that_was_killed_is_incomplete(tmp_path):
    path = recorded(raw_of(noise(2, 9), ["Cz", "Pz"], 128), tmp_path / "p.xdf")
    path.write_bytes(path.read_bytes()[:-3000])
    assert "p.xdf Incomplete\nThe recording is unfinished" in report(path, tmp_path)[0].text


def oddball(microvolts):
    """Targets have a wave at 0.35 s that is largest on Pz. Two standards differ in their count."""
    labels = np.random.default_rng(1).choice(["t", "s1", "s2"], 150, p=[0.3, 0.5, 0.2])
    data, bump = 0.5 * noise(4, 153), np.exp(-((np.arange(128) / 128 - 0.35) ** 2) / 0.005)
    for second, label in enumerate(labels, 2):
        sizes = np.array([0, 0.4, 1, 0.2]) * microvolts * (label == "t") + 6 * (label == "s2")
        data[:, 128 * second :][:, :128] += 1e-6 * np.outer(sizes, bump)
    return raw_of(data, ["Fz", "Cz", "Pz", "C3"], 128, markers=list(enumerate(labels, 2)))


@pytest.mark.slow
def test_a_contrast_is_named_and_its_peak_is_that_of_mnes_difference_wave(tmp_path):
    raw, path = oddball(-12), tmp_path / "p.xdf"
    events, ids = mne.events_from_annotations(raw, verbose=False)
    filtered = raw.copy().filter(0.1, 30, verbose=False)
    epochs = mne.Epochs(filtered, events, ids, -0.2, 0.8, verbose=False)
    wave = mne.combine_evoked([epochs["t"].average(), epochs["s1", "s2"].average()], [1, -1])
    channel, latency, volts = wave.get_peak(tmin=0.06, tmax=0.62, return_amplitude=True)
    computed = report(raw, tmp_path, detect="t:rest")[0]
    stored = report(recorded(raw, path, detect=(["t"], ["s1", "s2"])), tmp_path)[0]
    for page, others, title in [
        (computed, "every other stimulus", "Difference wave"),
        (stored, "s1, s2", "Difference wave of the recorded run"),
    ]:
        said = rf"responses to t and to {others} differ. .* (\S+) µV on (\w+), (\d+) ms after"
        size, name, milliseconds = re.search(said, page.text).groups()
        assert (name, float(size)) == (channel, pytest.approx(1e6 * volts, rel=0.1))
        assert int(milliseconds) == pytest.approx(1000 * latency, abs=25)
        assert {f"The difference at {milliseconds} ms", "C3"} <= set(page.plots[title])
        assert page.text.count("detect: present") == 1

    blind = report(path, tmp_path, blind=True)[0]
    assert not re.search("detect:|present|differ|e-value", blind.text)
    assert "Averages" in blind.plots
    with pytest.raises(nv.InputError, match="blind report"):
        report(path, tmp_path, blind=True, detect="t:rest")


def test_the_measures_of_a_run_are_tabled_and_the_maps_are_drawn(tmp_path):
    markers = [(second, SCRIPT if second % 3 else "b") for second in range(2, 20)]
    raw = raw_of(noise(2, 22), ["Cz", "Pz"], 128, markers=markers)
    asked = {"measure": "Pz:0.3,0.5", "settings": {"tfr": "stockwell"}}
    page, _ = report(raw, tmp_path, **asked)
    last = messages(raw, kind=nv.Epoch, **asked)[-1]
    (measure,) = last.measures
    assert last.label == SCRIPT
    assert f"{1e6 * measure.amplitude:.2f} ± {1e6 * measure.sme:.2f} µV" in page.text
    assert "Time and frequency at Pz" in page.text


def test_an_electrode_that_failed_early_has_its_own_count_and_is_left_off_the_map(tmp_path):
    raw = oddball(-12)
    raw.apply_function(lambda row: row * (raw.times < 22), picks="Fz")
    page = report(raw, tmp_path, detect="t:rest")[0]
    title = page.plots["Averages"][page.plots["Averages"].index("Fz") + 1]
    assert sum(map(int, re.findall(r"\d+", title))) == 20
    assert "Fz" not in page.plots["Difference wave"]
    assert "bad in most epochs, and are left out: Fz." in page.text
    nv.run(raw, epochs="t", evoked=tmp_path / "a-ave.fif")
    assert mne.read_evokeds(tmp_path / "a-ave.fif", verbose="error")[0].info["bads"] == ["Fz"]


def test_no_peak_is_claimed_without_a_difference(tmp_path):
    text = report(oddball(0), tmp_path, detect="t:s1")[0].text
    assert "No difference was detected between the responses to t and to s1.\n" in text
    assert "that peak may be noise" in text


def test_notes_marks_and_pauses_are_listed_and_not_averaged(tmp_path):
    remarks = [
        Marker(128, f"note/{SCRIPT} {{0}}"),
        Marker(256, "electrode/bad/Cz"),
        Marker(384, "stimulate/paused"),
        *(Marker(384 + 128 * second, "BAD_pause", 128) for second in range(3)),
        Marker(896, "stimulate/late"),
        Marker(896, "tone"),
    ]
    path = recorded(raw_of(noise(2, 10), ["Cz", "Pz"], 128), tmp_path / "p.xdf", remarks)
    page, _ = report(path, tmp_path, blind=True)
    assert page.rows["Notes and marks"] == [
        ["1.0 s", f"Note: {SCRIPT} {{0}}"],
        ["2.0 s", "Cz was marked bad."],
        ["3.0 s", "The stimuli were paused."],
        ["3.0 s", "3.0 s were marked as BAD_pause."],
        ["7.0 s", "A stimulus began late."],
    ]
    assert set(page.table("Markers")) == {"BAD_pause", "tone"}
    assert [text for text in page.plots["Averages"] if "(n =" in text] == ["tone (n = 1)"]


def test_flicker_is_summed_up_over_the_run_and_not_by_its_last_moment(tmp_path):
    data, times = noise(2, 40), np.arange(40 * 128) / 128
    data += 6e-6 * np.sin(2 * np.pi * 13 * times) * (times < 20)
    path = recorded(raw_of(data, ["O1", "O2"], 128), tmp_path / "p.xdf", frequencies=[13, 17])
    page, _ = report(path, tmp_path)
    assert 45 <= int(re.search(r"share of the windows: 13 Hz (\d+)%", page.text)[1]) <= 56
    assert {"13 Hz", "17 Hz"} <= set(page.plots["flicker over time, as recorded"])
    assert "--model" not in page.text


def test_a_spellers_choices_are_listed_and_no_reset_counts_as_a_withdrawal():
    def verdict(time, decided, choices):
        shares = dict.fromkeys(string.ascii_uppercase, 0.0) | {"H": 1.0}
        evidence = EvidenceCount(accepted=time, rejected=0, seconds=1, reasons={}, conditions={})
        said = {"label": "H", "positive": "H", "probability": 1.0, "score": 1, "decided": decided}
        said |= {"method": "decoder", "simulated": True, "probabilities": shares}
        return nv.Verdict(stream_time=time, evidence=evidence, choices=choices, **said)

    ended = [
        ChoiceResult(label=label, probability=probability, decided=probability == 1)
        for label, probability in [("H", 1.0), ("I", 0.6), (None, None)]
    ]
    history = VerdictHistory(verdict(1, True, []))
    history.add(verdict(2, False, ended))
    assert verdicts.decoder_headline(history).startswith("Choices: H I? ? (")
    course, choices, basis = verdicts.plots(history, "")
    assert len(course.figure.legends[0].get_texts()) == 2
    assert [row[2:] for row in choices.table.rows] == [
        ("0.999", "yes"),
        ("0.600", "no"),
        ("–", "no"),
    ]
    assert "Decisions withdrawn" not in dict(basis.table.rows)


def test_input_unlike_the_cohort_has_no_verdict_and_the_page_says_why(tmp_path):
    raw = mne.io.read_raw(rows(cohort("riemann"))[0]["path"], preload=True, verbose=False)
    raw.apply_function(lambda data: 30 * data, picks="eeg")
    page, verdict = report(raw, tmp_path, model=model("riemann"))
    assert "riemann: no verdict" in page.text
    assert verdict.reason in page.text
    assert "P(patient) =" not in page.text
    assert "riemann over time" not in page.plots


def test_waiting_for_the_first_epoch_of_a_condition_leaves_no_warning(tmp_path):
    table, recording = cohort("erp-linear"), tmp_path / "run.xdf"
    settings = {"events": "auditory/target,auditory/standard", "channels": "Fz,Cz,Pz"}
    trained, source = nv.train(table, "erp-linear", settings=settings), rows(table)[0]["path"]
    waiting = "have no epoch yet"
    seen = messages(source, trained, record=recording)
    assert any(waiting in text for verdict in seen for text in verdict.warnings)
    assert waiting not in report(recording, tmp_path)[0].text
    assert waiting not in report(source, tmp_path, model=trained)[0].text
    # It is still said of a recording that ends before the first target.
    short = nv.SourceOptions(duration=4)
    assert waiting in report(source, tmp_path, model=trained, options=short)[0].text


def test_a_warning_that_passed_is_kept_and_one_that_changed_is_kept_once(tmp_path):
    data = noise(2, 90)
    markers = [(second, "late" if second > 75 else "early") for second in range(1, 88)]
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


@pytest.mark.parametrize("sfreq", [50.4, 50.6])
def test_no_second_is_left_unjudged_at_a_rate_that_is_no_whole_number(sfreq):
    source = open_source(raw_of(noise(2, 90, 100)[:, : round(80 * sfreq)], ["Cz", "Pz"], sfreq))
    pipeline = StreamPipeline(source.info, Plan())
    summary = RecordingSummary(pipeline.front_end, average_all=False)
    Loop(source, pipeline, Outputs()).run()
    assert summary.quality["good"].counts.astype(bool).tolist()[:80] == [True] * 80


def test_bins_keep_every_value_as_they_widen():
    bins, values = TimeBins((2,), 1.0, 8), np.random.default_rng(0).random((100, 2))
    for second, value in enumerate(values):
        bins.add(second, value)
    assert bins.width == 16
    np.testing.assert_allclose(bins.sums, np.add.reduceat(values, np.arange(0, 100, 16)))


def test_memory_does_not_grow_with_the_recording():
    markers = [(second, "tone") for second in range(1, 240)]
    source = open_source(raw_of(noise(2, 240), ["Cz", "Pz"], 128, markers=markers))
    pipeline = StreamPipeline(source.info, Plan())
    summary, held = RecordingSummary(pipeline.front_end, average_all=True), []
    pipeline.serve_extras(summary.stages)

    def add(message):
        summary.add(message)
        held.append(tracemalloc.get_traced_memory()[0])

    tracemalloc.start()
    try:
        Loop(source, pipeline, Outputs(listeners=[add])).run()
    finally:
        tracemalloc.stop()
    assert summary.averages["tone"].count > 230
    assert held[-5] - held[100] < 100_000


def test_what_cannot_be_reported_is_refused_before_anything_is_written(tmp_path):
    (tmp_path / "taken.html").write_text("kept")
    for source, name, cause in [
        (STORED, "page.pdf", "must end in .html"),
        (STORED, "taken.html", "the option `overwrite`"),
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


@pytest.mark.slow
@needs_data
def test_the_digits_have_nine_averages_and_a_flat_stretch(tmp_path):
    page, _ = report(DATA / "digit-oddball" / "03.vhdr", tmp_path)
    assert sum("(n = " in text for text in page.plots["Averages"]) == 9
    assert "flat" in page.plots["Quality by channel and time"]
