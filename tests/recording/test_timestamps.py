"""The date and the clock of a live recording, as pyxdf sees them."""

import struct
import time
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest
import pyxdf

from neuroverdict.acquisition.live.clocks import lsl_offset
from neuroverdict.acquisition.live.liblsl import load_pylsl, marker_outlet
from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.xdf import chunks
from neuroverdict.base.stream import Chunk, Gap, Marker
from neuroverdict.recording.recorder import Recorder
from tests.live_support import Seen, eeg_info, unique_name

pylsl = load_pylsl(local=True)
RATE = 500


def record_like_labrecorder(path, inlet, samples):
    """Store a stream of one number with its sender's stamps, and the offset that LSL measures."""
    values, stamps = inlet.pull_chunk(30, samples, as_numpy=True)
    offset = inlet.time_correction(30)
    path.write_bytes(
        chunks.MAGIC
        + chunks.chunk(chunks.FILE_HEADER, None, b"<info><version>1.0</version></info>")
        + chunks.chunk(chunks.STREAM_HEADER, 1, inlet.info().as_xml().encode())
        + chunks.pack_signal(values.T, stamps)
        + chunks.chunk(chunks.CLOCK_OFFSET, 1, struct.pack("<dd", stamps[0], offset))
    )


@pytest.mark.parametrize("sender", ["this computer", "another computer", "Unix time"])
def test_pyxdf_lines_a_recording_up_with_an_eye_tracker(tmp_path, monkeypatch, sender):
    """Both devices see a flash every second. The amplifier's clock may be another one."""
    pairs = [(pylsl.local_clock(), time.time(), pylsl.local_clock()) for _ in range(9)]
    lsl, unix, _ = min(pairs, key=lambda pair: pair[2] - pair[0])
    shift = {"this computer": 0, "another computer": 5000, "Unix time": unix - lsl}[sender]
    measure = pylsl.StreamInlet.time_correction
    monkeypatch.setattr(
        pylsl.StreamInlet,
        "time_correction",
        lambda inlet, timeout: measure(inlet, timeout) - shift * (inlet.channel_count == 2),
    )
    name = unique_name()
    amplifier = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", 2, RATE, "float32", name))
    stimuli = marker_outlet(f"{name}-markers", local=True)
    tracker = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-eye", "Gaze", 1, 120, "double64", "e"))
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{name}-eye", 1, 30)[0])
    inlet.open_stream(30)
    before, seen = datetime.now(UTC), Seen()
    with (
        closing(open_source(f"lsl:{name}")) as source,
        Recorder(tmp_path / "eeg.xdf", source.info, overwrite=False) as recorder,
    ):
        start, index = pylsl.local_clock(), np.arange(12 * RATE)
        stimuli.push_sample(["flash"], start + 3)
        tracker.push_chunk((np.arange(1440.0) % 120 == 0)[:, None] * 1.0, start + 1439 / 120)
        rows, stamps = np.column_stack([index % RATE == 0, index]), start + shift + index / RATE
        sent = 0
        for event in source.events():
            recorder.write(event)
            seen.take([event])
            if seen.count == sent < len(index):
                # The last samples wait until LSL has measured the clock, which takes a moment.
                size = 500 if seen.markers else 50 if sent < 4000 else 1
                amplifier.push_chunk(rows[sent : sent + size], stamps[sent : sent + size].tolist())
                sent = min(sent + size, len(index))
                time.sleep(0.002)
            elif seen.count == len(index):
                break
    record_like_labrecorder(tmp_path / "eye.xdf", inlet, 1440)
    eeg, markers, *_ = pyxdf.load_xdf(tmp_path / "eeg.xdf")[0]
    (eye,) = pyxdf.load_xdf(tmp_path / "eye.xdf")[0]
    ours, theirs = (each["time_stamps"][each["time_series"][:, 0] > 0] for each in (eeg, eye))
    np.testing.assert_allclose(ours, theirs, atol=0.002, rtol=0)
    assert markers["time_stamps"] == pytest.approx([theirs[3]], abs=0.002, rel=0)
    raw = pyxdf.load_xdf(tmp_path / "eeg.xdf", synchronize_clocks=False, dejitter_timestamps=False)
    np.testing.assert_array_equal(raw[0][0]["time_stamps"], stamps)
    with closing(open_source(tmp_path / "eeg.xdf")) as again:
        assert Seen().take(again.events()).markers == seen.markers
    assert before < again.info.start_time < datetime.now(UTC)


def test_markers_keep_their_samples_under_drift_jitter_and_a_gap(tmp_path):
    """The sender's clock gains 100 µs a second, and it stamps whole bunches on arrival."""
    kept = np.r_[0:15_000, 17_000:30_000]
    true = 1000 + kept / RATE
    stamps = (true + (9 - kept % 10) / RATE - 4.5 / RATE) * (1 + 1e-4)
    marked = [Marker(sample, "a") for sample in (5000, 14_000, 16_000, 27_000)]
    script = []
    for at in range(0, len(kept), 50):
        offset = true[at] - true[at] * (1 + 1e-4) + lsl_offset()
        script += [Gap("lost", 2000)] * (at == 15_000)
        script += [Chunk(np.ones((1, 50)), time.perf_counter(), stamps[at : at + 50], offset)]
        script += [marker for marker in marked if marker.sample == at - 100]
    with Recorder(path := tmp_path / "a.xdf", eeg_info("Cz", sfreq=RATE), overwrite=False) as file:
        for event in script:
            file.write(event)
    eeg, markers, *_ = pyxdf.load_xdf(path)[0]
    np.testing.assert_allclose(eeg["time_stamps"], true, atol=0.001, rtol=0)
    expected = true[[marker.sample for marker in marked]]
    np.testing.assert_allclose(markers["time_stamps"], expected, atol=0.002, rtol=0)
    with closing(open_source(path, SourceOptions())) as again:
        assert [event for event in again.events() if isinstance(event, Marker)] == marked
