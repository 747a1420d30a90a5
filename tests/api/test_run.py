import threading
from dataclasses import replace

import mne
import numpy as np
import pytest
import pyxdf
from scipy import signal

import neuroverdict as nv
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Chunk, Gap, Marker
from tests.cohorts import cohort, messages, model, rows
from tests.signals import Scripted, chunks, make_info, make_raw, noise
from tests.support import DATA, needs_data


def patient(seed=0):
    """A new simulated patient's signal, and the description that goes with it."""
    row = next(r for r in rows(cohort("riemann", 10, 3, seed + 5)) if r["label"] == "patient")
    raw = mne.io.read_raw(row["path"], verbose="error")
    return raw.get_data(), make_info(204.8, raw.ch_names, reference="linked ears")


def trained():
    return model("riemann", 60)


def test_the_first_verdict_comes_after_one_window_and_the_last_is_final():
    data, info = patient()
    seen = messages(make_raw(data, 204.8, info.names), trained(), kind=nv.Message)
    verdicts = [message for message in seen if isinstance(message, nv.Verdict)]
    assert (seen[0].state, seen[-2].state) == ("ready", "ended")
    assert verdicts[0].stream_time == 205 / 204.8
    assert [verdict.seq for verdict in verdicts] == list(range(1, 41))
    assert [verdict.final for verdict in verdicts] == [False] * 39 + [True]
    assert (seen[-1].label, seen[-1].simulated) == ("patient", True)


def test_a_model_runs_at_another_rate():
    data, info = patient()
    faster = make_raw(signal.resample_poly(data, 5, 2, axis=1), 512.0, info.names)
    expected = nv.run(make_raw(data, 204.8, info.names), trained()).score
    assert nv.run(faster, trained()).score == pytest.approx(expected, rel=0.02)


def test_stop_when_decided_ends_at_the_same_verdict_for_any_chunk():
    data, info = patient()
    first = next(v for v in messages(Scripted(info, chunks(data)), trained()) if v.decided)
    for size in (1, 10_000):
        final = nv.run(Scripted(info, chunks(data, [size])), trained(), stop_when_decided=True)
        assert (final.final, final.decided, final.stream_time) == (True, True, first.stream_time)
        assert final.probability == pytest.approx(first.probability)


@pytest.mark.parametrize(
    ("change", "reference", "doubt"),
    [
        (lambda data: data * 8, None, "amplitude is"),
        (lambda data: data + noise(4096, 1) * 9, None, "another reference"),
        (lambda data: data, "CMS", "reference is CMS"),
        (lambda data: noise(4096, len(data)) + noise(4096, 1, 1), None, "mean frequency is"),
        (lambda data: data[::-1], None, "features are far"),
    ],
)
def test_an_unfamiliar_stream_says_so_and_gets_no_verdict(change, reference, doubt):
    data, info = patient()
    familiar = nv.run(Scripted(info, chunks(data)), trained())
    assert (familiar.decided, familiar.warnings) == (True, [])
    final = nv.run(Scripted(replace(info, reference=reference), chunks(change(data))), trained())
    assert (final.label, final.probability, final.decided) == (None, None, False)
    assert final.score is not None
    assert "unlike the data" in final.reason
    assert any(doubt in warning for warning in final.warnings)


def test_status_accounts_for_every_sample_gap_and_marker():
    data, info = patient()
    data[info.names.index("Cz"), 3072:] = 0
    script = [Marker(5, "a"), Chunk(data[:, :1050]), Gap("lost", 70), Notice("lost_marker", "why")]
    script += [Notice("warning", "battery"), Notice("stalled"), Notice("resolved", "battery")]
    seen = messages(Scripted(info, script + chunks(data[:, 1050:])), trained(), kind=nv.Status)
    assert list(dict.fromkeys(s.state for s in seen)) == ["ready", "streaming", "stalled", "ended"]
    assert "battery" in next(s for s in seen if s.state == "stalled").warnings
    last = seen[-1]
    assert (last.gaps, last.markers, last.lost_markers) == ({"lost": 1}, {"a": 1}, {"why": 1})
    assert (last.samples.received, last.samples.lost) == (4096, 70)
    assert "battery" not in last.warnings
    assert last.warnings[-1] == "Rebuilt from other channels while bad: Cz (flat)."
    # Ten half windows fit before the gap and twenty-nine after it.
    assert last.samples.scored + last.samples.rejected == 1024 + 2970
    assert last.samples.rejected < 300
    assert {c.name for c in last.channels if c.quality == "flat"} == {"Cz"}


def test_a_run_says_why_it_has_no_evidence():
    data, info = patient()
    seen = messages(Scripted(info, chunks(data * 50)), model("coherence-kpls"), kind=nv.Message)
    assert seen[-1].label is None
    assert "the limit is 160 µV" in seen[-1].warnings[0]
    assert any(getattr(m, "state", "") == "streaming" and m.warnings for m in seen)


@pytest.mark.parametrize("asked", [{"detect": ("2", "b")}, {"epochs": ["2"]}])
def test_a_run_lists_the_markers_that_were_seen(asked):
    raw = make_raw(noise(2000), 200.0, markers=[(300, "a"), (600, "b"), (900, "b")])
    with pytest.raises(nv.InputError, match=r"No marker matches '2'\..*'b' \(2\), 'a' \(1\)"):
        nv.run(raw, **asked)


@pytest.mark.parametrize(
    ("end", "state"),
    [
        (KeyboardInterrupt(), "interrupted"),
        (nv.SourceLostError("gone"), "lost"),
        (nv.InputError("cut short"), "failed"),
    ],
)
def test_any_end_leaves_a_final_verdict_and_a_recording(tmp_path, end, state):
    data, info = patient()
    source, seen = Scripted(info, [*chunks(data[:, :1024]), end]), []
    with pytest.raises(type(end)):
        nv.run(source, trained(), record=tmp_path / "r.xdf", on_message=seen.append)
    assert (seen[-2].state, seen[-1].final, source.closed) == (state, True, True)
    assert nv.run(tmp_path / "r.xdf", trained()).score == seen[-1].score
    streams = {s["info"]["type"][0]: s for s in pyxdf.load_xdf(tmp_path / "r.xdf")[0]}
    assert '"final":true' in streams["Verdicts"]["time_series"][-1][0]


def test_a_stop_event_ends_the_run():
    (data, info), stop = patient(), threading.Event()

    def on_message(message):
        if message.stream_time >= 5:
            stop.set()

    final = nv.run(Scripted(info, chunks(data)), trained(), stop=stop, on_message=on_message)
    assert 5 <= final.stream_time < 5.5


@pytest.mark.parametrize("sfreq", [204.8, 2048.0])
def test_all_three_transforms_show_a_burst_at_its_time_frequency_and_power(sfreq):
    times = np.arange(round(9 * sfreq)) / sfreq
    data = noise(len(times)) / 100 + 2e-5 * np.sin(2 * np.pi * 30 * times)
    data[1] += 1e-5 * np.sin(2 * np.pi * 12 * times) * np.exp(-(((times - 5.5) / 0.15) ** 2))
    seen = messages(make_raw(data, sfreq), kind=nv.Features, features="welch,stockwell,wavelet")
    assert len(seen) == 17
    assert seen[-1].welch.power[0].sum() == pytest.approx(2e-10, rel=0.02)
    maps = [seen[10].stockwell, *(message.wavelet for message in seen[10:13])]
    for found in maps:
        assert found.power[0, found.freqs.index(30)] == pytest.approx(2e-10, rel=0.02)
    for found in (maps[0], max(maps[1:], key=lambda m: m.power[1, m.freqs.index(12)].max())):
        peak = found.times[found.power[1, found.freqs.index(12)].argmax()]
        assert peak == pytest.approx(5.5, abs=0.035)
    steps = np.diff([time for message in seen for time in message.wavelet.times])
    assert np.ptp(steps) < 1e-9


@needs_data
def test_a_real_bti_file_gives_rolling_features():
    path = DATA / "formats" / "bti" / "linux" / "test_pdf_linux"
    seen = messages(path, kind=nv.Features, features=["welch", "stockwell", "wavelet"])
    assert [message.welch.power.shape for message in seen] == [(248, 8)] * len(seen) != []
    assert 1e-15 < np.median(seen[0].stockwell.power) ** 0.5 < 1e-11


@needs_data
def test_the_streamed_average_of_eeglabs_squares_has_its_p300():
    seen = messages(
        DATA / "formats" / "eeglab" / "eeglab_data.set", kind=nv.Epoch, epochs=["square"]
    )
    last = [epoch for epoch in seen if epoch.accepted][-1]
    at_pz = last.mean[last.channels.index("Pz")]
    assert len(seen) == 80
    assert last.times[at_pz.argmax()] == pytest.approx(0.43, abs=0.04)
    assert at_pz.max() == pytest.approx(30.6e-6, rel=0.2)
    assert 0 < last.sem[last.channels.index("Pz"), at_pz.argmax()] < 5e-6


def test_a_misspelt_marker_is_named_while_the_run_goes_on_but_a_rare_one_is_awaited():
    raw = make_raw(noise(8000), 200.0, markers=[(sample, "a") for sample in range(200, 7000, 100)])
    statuses = messages(raw, kind=nv.Status, epochs=["a", "typo"], options={"chunk": 200})
    warned = [s for s in statuses if any("No marker matches 'typo'" in w for w in s.warnings)]
    assert warned[0].markers == {"a": 60}
    assert (warned[0].state, warned[-1].state) == ("streaming", "ended")


def test_a_recording_never_replaces_its_own_source(tmp_path):
    nv.run(make_raw(noise(400), 200.0), record=tmp_path / "a.xdf")
    whole = (tmp_path / "a.xdf").read_bytes()
    with pytest.raises(nv.InputError, match="is itself an input"):
        nv.run(tmp_path / "*.xdf", record=tmp_path / "a.xdf", overwrite=True)
    assert (tmp_path / "a.xdf").read_bytes() == whole


@pytest.mark.parametrize("asked", [{"epochs": ["cue,2"]}, {"detect": "'cue,2':'cue,1'"}])
def test_markers_with_commas_are_never_said_to_be_missing(asked):
    markers = [(200 + 30 * i, f"cue,{1 + i % 2}") for i in range(120)]
    source = Scripted(
        make_info(200.0), [*(Marker(*each) for each in markers), *chunks(noise(4200))]
    )
    statuses = messages(source, kind=nv.Status, **asked)
    assert not any("No marker matches" in text for s in statuses for text in s.warnings)
