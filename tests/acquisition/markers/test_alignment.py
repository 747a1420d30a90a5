"""Simulated logs on another clock, as a recording is opened with them."""

import re

import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.base.errors import InputError
from tests.acquisition.reading import make_raw, noise, read
from tests.acquisition.writing import BIOSEMI_REST, write_bdf, write_xdf

SFREQ = 250
RNG = np.random.default_rng(0)
SAMPLES = 500 + np.cumsum(RNG.integers(150, 250, 60))
REGULAR = 500 + SFREQ * np.arange(60)
CODES = RNG.choice([1, 2], 60, p=[0.7, 0.3])
LABELS = np.array(["", "standard", "target"])[CODES]
TRUTH = list(zip(SAMPLES.tolist(), LABELS, strict=True))


def triggers(samples=SAMPLES, codes=CODES):
    channel = np.zeros(samples[-1] + 500, int)
    channel[samples] = channel[samples + 1] = codes
    return channel


def triggered(samples=SAMPLES, codes=CODES):
    channel = triggers(samples, codes)
    return make_raw(len(channel), SFREQ, channel)


def annotated(labels):
    return make_raw(SAMPLES[-1] + 500, SFREQ, annotations=zip(SAMPLES / SFREQ, labels, strict=True))


@pytest.fixture
def log(tmp_path):
    def write(samples=SAMPLES, labels=LABELS, offset=12.0, drift=0.0, spell="{:.5f}".format):
        times = (np.asarray(samples) / SFREQ - offset) / (1 + drift)
        rows = (f"{spell(time)},{label}\n" for time, label in zip(times, labels, strict=True))
        (tmp_path / "log.csv").write_text("onset,label\n" + "".join(rows))
        return tmp_path / "log.csv"

    return write


@pytest.mark.parametrize("align", ["1", "2", "1,2", "*"])
@pytest.mark.parametrize(
    "raw", [triggered(), annotated(CODES.astype(str)), annotated([f"S  {c}" for c in CODES])]
)
def test_a_row_and_its_marker_become_one_event(log, raw, align):
    found = read(raw, events=log(offset=-7200, drift=2e-4), params={"align": align})
    assert found.markers == TRUTH
    report = re.search(r"offset (\S+) s, drift (\S+) ppm, residuals (\S+) ms", found.warnings)
    assert list(map(float, report.groups())) == pytest.approx([-7200, 200, 0], abs=0.2)


def test_a_marker_that_is_recorded_twice_still_makes_one_event(log):
    raw = triggered()
    raw.annotations.append((SAMPLES + 1) / SFREQ, np.zeros(60), CODES.astype(str))
    assert read(raw, events=log(), params={"align": "*"}).markers == TRUTH


def test_the_event_answers_to_both_names_and_takes_the_marker_offset(log):
    found = read(triggered(), events=log(), params={"align": "*"}, marker_offset=0.04, chunk=100)
    assert found.markers == [(sample + 10, label) for sample, label in TRUTH]
    assert found.aliases == {"standard": {"1"}, "target": {"2"}}


def test_what_only_one_side_has_stays_and_a_late_trigger_counts_once(log):
    samples = SAMPLES.copy()
    samples[20] += 15
    raw = triggered(np.r_[samples[2:], SAMPLES[-1] + 90], np.r_[CODES[2:], 9])
    events = log([*SAMPLES, SAMPLES[9] + 70, -900], [*CODES, "cue", "welcome"])
    found = read(raw, events=events, params={"align": "*"})
    own = [(SAMPLES[-1] + 90, "9"), (SAMPLES[9] + 70, "cue")]
    assert found.markers == sorted([*zip(samples, CODES.astype(str), strict=True), *own])
    assert [notice.text for notice in found.notices] == ["outside the recording"]


def test_rows_that_keep_step_with_the_triggered_ones_are_told_apart_by_their_codes(log):
    samples, options = np.r_[SAMPLES, SAMPLES - 100], {"params": {"align": "7"}}
    found = read(triggered(codes=7), events=log(samples, ["7"] * 60 + ["cross"] * 60), **options)
    assert [at for at, label in found.markers if label == "7"] == SAMPLES.tolist()
    with pytest.raises(InputError, match="ambiguous"):
        read(triggered(codes=7), events=log(samples, ["face"] * 60 + ["cross"] * 60), **options)


def test_a_code_is_no_name_for_its_row_if_the_log_uses_it_for_others(log):
    found = read(triggered(codes=1), events=log(labels=CODES), params={"align": "1"})
    assert (found.labels["2"], found.aliases["2"]) == (sum(CODES == 2), set())


def test_clock_times_may_pass_midnight(log):
    def spell(time):
        return f"{time // 3600 % 24:02.0f}:{time // 60 % 60:02.0f}:{time % 60:06.3f}"

    events = log(offset=-86_380, spell=spell)
    assert read(triggered(), events=events, params={"align": "*"}).markers == TRUTH


def test_each_part_of_a_paused_recording_has_its_own_offset(log, tmp_path):
    status = np.delete(triggers() | BIOSEMI_REST, np.s_[6000:8000])[: 40 * SFREQ]
    status[6000:6010] |= 1 << 16
    found = read(write_bdf(tmp_path / "a.bdf", status, SFREQ), events=log(), params={"align": "*"})
    kept = [(at - 2000 * (at >= 8000), label) for at, label in TRUTH if not 6000 <= at < 8000]
    assert found.markers == [(at, label) for at, label in kept if at < len(status)]
    assert sum(notice.text == "in a gap" for notice in found.notices) == 60 - len(kept)


def test_the_log_runs_on_through_lost_samples(log, tmp_path):
    kept = np.delete(np.arange(SAMPLES[-1] + 500), np.s_[6000:8000])
    streams = [("cues", [(100 + sample / SFREQ, "go") for sample in SAMPLES[::2]])]
    path = tmp_path / "a.xdf"
    write_xdf(path, 100 + kept / SFREQ, noise(1, len(kept)), labels=["Cz"], markers=streams)
    found = read(path, events=log(), params={"align": "go"})
    assert found.markers == [(np.searchsorted(kept, at), name) for at, name in TRUTH if at in kept]


def test_regular_intervals_are_refused_unless_the_labels_decide(log):
    options = {"events": log(REGULAR), "params": {"align": "*"}}
    assert read(triggered(REGULAR), **options).markers == list(zip(REGULAR, LABELS, strict=True))
    with pytest.raises(InputError, match="ambiguous"):
        read(triggered(REGULAR, 1), **options)


@pytest.mark.parametrize(
    ("samples", "align", "cause"),
    [
        (np.cumsum(RNG.integers(150, 250, 60)), "*", "fit is poor"),
        (SAMPLES + RNG.normal(0, 10, 60), "*", "fit is poor"),
        (SAMPLES * 1000, "*", "fit is poor"),
        (SAMPLES + 90 * (np.arange(60) > 50), "*", "stopped or reset"),
        (SAMPLES[:3], "*", "needs 5 rows"),
        (SAMPLES, "1,7", "names 7, but the recorded markers are 1, 2"),
    ],
)
def test_a_fit_that_cannot_be_trusted_is_refused(log, samples, align, cause):
    with pytest.raises(InputError, match=cause):
        read(triggered(), events=log(samples, LABELS[: len(samples)]), params={"align": align})


def test_alignment_needs_a_log_and_a_recording_with_markers(log):
    for source, events, cause in [
        ("lsl:amplifier", log(), "is live"),
        (make_raw(), log(), "no markers or triggers"),
        (triggered(), None, "needs a log"),
    ]:
        with pytest.raises(InputError, match=cause):
            nv.inspect(source, options={"events": events, "params": {"align": "*"}})


@pytest.mark.parametrize(
    ("samples", "labels", "offset", "drift"),
    [
        (SAMPLES, LABELS, 12, 0),
        (REGULAR, LABELS, 12, 0),
        (SAMPLES, CODES, 0.1, 0),
        (SAMPLES, CODES, 0, 2e-3),
    ],
)
def test_a_log_that_plainly_has_another_clock_is_refused_unasked(
    log, samples, labels, offset, drift
):
    events = log(samples, labels, offset, drift)
    with pytest.raises(InputError, match="`align=MARKER`"):
        read(triggered(samples), events=events)
    assert len(read(triggered(samples), events=events, params={"align": "none"}).markers) > 60


@pytest.mark.parametrize(
    ("samples", "warns"),
    [(SAMPLES, False), (SAMPLES + RNG.integers(50, 120, 60), False), (SAMPLES + 100, True)],
)
def test_a_log_that_may_be_right_is_used_as_it_is(log, samples, warns):
    found = read(triggered(), events=log(samples, offset=0))
    assert [at for at, label in found.markers if label in LABELS] == samples.tolist()
    assert ("align" in found.warnings) == warns


def test_a_regular_log_is_doubted_only_if_no_small_shift_explains_it(log):
    began_late = triggered(REGULAR[:40], 1)
    assert "align" not in read(began_late, events=log(REGULAR, offset=20)).warnings
    assert "lie 0.400 s or more" in read(began_late, events=log(REGULAR, offset=19.6)).warnings
    with pytest.raises(InputError, match="`align=MARKER`"):
        read(triggered(REGULAR, 1), events=log(REGULAR))


def test_a_psychopy_log_gives_epochs_that_count_once(tmp_path):
    rows = [f"{name},{n},,{at / SFREQ + 300},None," for n, (at, name) in enumerate(TRUTH)]
    header = "kind,trials.thisN,welcome.started,tone.started,key.keys,"
    (events := tmp_path / "p01.csv").write_text("\n".join([header, ",,3.2,,,", *rows]))
    params, heard = {"onset": "tone.started", "label": "kind", "align": "*"}, []
    options = {"events": events, "params": params}
    nv.run(triggered(), epochs=["target", "1", "2"], options=options, on_message=heard.append)
    assert sum(type(message).__name__ == "Epoch" for message in heard) == 60


@pytest.mark.parametrize(("separator", "encoding"), [("\t", "cp1252"), (";", "utf-16")])
def test_a_presentation_log_is_read_without_naming_its_columns(tmp_path, separator, encoding):
    lines = ["Scenario - oddball", "Logfile written - 01/02/2020 12:00:00", ""]
    lines += ["Subject|Trial|Event Type|Code|Time|TTime|Uncertainty|Duration|Uncertainty", ""]
    for trial, (at, name) in enumerate(TRUTH):
        lines.append(f"p01|{trial}|Sound|{name}|{40 * at + 987_654}|0|1|1000|2")
    lines += [f"p01|60|Response|1|{40 * (SAMPLES[-1] + 99) + 987_654}|3960|1", "", ""]
    lines += [
        "Event Type|Code|Type|Response|RT|RT Uncertainty|Time",
        "",
        "Sound|target|hit|1|9|1|5",
    ]
    (events := tmp_path / "p01.log").write_text("\n".join(lines).replace("|", separator), encoding)
    found = read(triggered(), events=events, params={"align": "*"})
    assert found.markers == [*TRUTH, (SAMPLES[-1] + 99, "response/1")]
    assert "offset -98.7654 s" in found.warnings
    with pytest.raises(InputError, match=r"start of the scenario.*align=MARKER"):
        read(triggered(), events=events)
