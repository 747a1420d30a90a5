"""Recordings of every format must keep opening whole, for us and for other XDF readers.

scripts/pin_recording.py wrote each file once, from a simulated signal. Never write them again: if a
test here fails, the reader needs mending.
"""

import json
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np
import pytest
import pyxdf

from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.xdf.header import FORMAT
from neuroverdict.base.stream import Chunk, Gap, Marker, StreamInfo
from neuroverdict.recording.provenance import Provenance
from neuroverdict.recording.recorder import Recorder
from neuroverdict.recording.stored_run import read_stored_run

HERE = Path(__file__).parent
PINNED = sorted(HERE.glob("recordings/*.xdf"))


def layout(path):
    """What another program sees of each stream."""
    infos = [stream["info"] for stream in pyxdf.load_xdf(path)[0]]
    streams = [(info["stream_id"], info["type"][0], info["channel_format"][0]) for info in infos]
    return streams, set(infos[0]["desc"][0])


def test_the_current_format_is_pinned_and_is_what_is_written(tmp_path):
    pinned = HERE / "recordings" / f"format-{FORMAT}.xdf"
    with (
        closing(open_source(pinned)) as source,
        Recorder(tmp_path / "again.xdf", source.info, overwrite=False) as recorder,
    ):
        for event in source.events():
            recorder.write(event)
    assert layout(tmp_path / "again.xdf") == layout(pinned)


@pytest.mark.parametrize("path", PINNED, ids=lambda path: path.stem)
def test_a_pinned_recording_gives_back_all_that_went_in(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    with closing(open_source(path)) as source:
        events = list(source.events())
    assert source.info == msgspec.convert(expected["info"], StreamInfo)
    data = np.concatenate([event.data for event in events if isinstance(event, Chunk)], axis=1)
    np.testing.assert_allclose(data.sum(axis=1), expected["sums"], rtol=1e-9)
    assert [event for event in events if isinstance(event, Marker | Gap)] == [
        msgspec.convert(event, Gap if "reason" in event else Marker) for event in expected["events"]
    ]
    stored = read_stored_run(path)
    assert stored.provenance == msgspec.convert(expected["provenance"], Provenance)
    assert [verdict["score"] for verdict in stored.verdicts()] == expected["scores"]
    assert stored.warnings() == expected["warnings"]


@pytest.mark.parametrize("path", PINNED, ids=lambda path: path.stem)
def test_the_first_four_streams_mean_what_they_meant_in_format_1(path):
    assert layout(path)[0][:4] == layout(HERE / "v1" / "recording.xdf")[0]
    signal, markers, gaps, verdicts = pyxdf.load_xdf(path)[0][:4]
    stamps = signal["time_stamps"]
    assert markers["time_series"] == [["tone"], ["BAD_move"], ["gö"]]
    np.testing.assert_allclose(markers["time_stamps"], stamps[[64, 300, 900]], atol=1e-6, rtol=0)
    assert json.loads(gaps["time_series"][0][0]) == {"reason": "packets lost", "lost": 12}
    assert gaps["time_stamps"][0] == pytest.approx(stamps[899], abs=1e-6, rel=0)
    assert json.loads(verdicts["time_series"][-1][0])["final"]


@pytest.mark.parametrize("name", ["v1/recording.xdf", "recordings/format-2.xdf"])
def test_a_recording_that_does_not_say_how_it_ended_is_not_taken_for_either(name):
    assert read_stored_run(HERE / name).ending().state == "unknown"


def test_format_1_has_its_verdicts_and_no_provenance():
    stored = read_stored_run(HERE / "v1" / "recording.xdf")
    assert (stored.provenance, stored.warnings()) == (None, [])
    assert list(stored.verdicts())[-1]["final"]
