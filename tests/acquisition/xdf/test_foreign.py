"""XDF files of other programs, against pyxdf and what their publishers say of them."""

import csv
import gzip

import numpy as np
import pytest
import pyxdf

from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.recording.reader import open_xdf
from tests.live_support import Seen
from tests.support import DATA, needs_data

pytestmark = needs_data
FOLDER = DATA / "formats" / "xdf"


def read(path, **options):
    source = open_xdf(path, SourceOptions(**options))
    return source.info, Seen().take(source.events())


def test_a_clock_reset_is_a_gap_and_markers_stay_on_their_samples():
    info, seen = read(FOLDER / "clock_resets.xdf")
    markers, signal = pyxdf.load_xdf(FOLDER / "clock_resets.xdf", dejitter_timestamps=False)[0]
    with (FOLDER.parent / "SOURCES.tsv").open(encoding="utf-8") as table:
        facts = {row["file"]: row for row in csv.DictReader(table, delimiter="\t")}
    stated = facts["xdf/clock_resets.xdf"]
    assert (info.sfreq, f"{len(seen.markers)} markers") == (
        int(stated["rate_hz"]),
        stated["events"],
    )
    np.testing.assert_allclose(seen.data, signal["time_series"].T.astype(float) * 1e-6)
    assert [gap[0] for gap in seen.gaps] == [signal["info"]["clock_segments"][1][0]]
    assert (info.n_samples + seen.gaps[0][2]) / 100 == pytest.approx(552, abs=1)
    nearest = np.abs(signal["time_stamps"] - markers["time_stamps"][:, None]).argmin(axis=1)
    assert np.abs([sample for sample, _ in seen.markers] - nearest).max() <= 1
    assert [[label] for _, label in seen.markers] == markers["time_series"]
    assert "not at the stated 100 Hz" in seen.said("warning")[0]


def test_integers_and_string_markers_with_a_rate_also_compressed(tmp_path):
    (packed := tmp_path / "a.xdfz").write_bytes(
        gzip.compress((FOLDER / "minimal.xdf").read_bytes())
    )
    signal, markers = pyxdf.load_xdf(FOLDER / "minimal.xdf")[0]
    for path in (FOLDER / "minimal.xdf", packed):
        info, seen = read(path, unit="V")
        assert (info.sfreq, info.n_samples, seen.gaps) == (10, 9, [])
        np.testing.assert_array_equal(seen.data, signal["time_series"].T)
        # Only the signal has a clock offset, of one sample, so the ninth marker follows its end.
        assert seen.markers == [(n + 1, markers["time_series"][n][0]) for n in range(8)]
        assert seen.said("lost_marker") == ["after the last sample"]


def test_empty_streams_are_passed_over_and_a_wrong_choice_lists_the_right_ones():
    info, seen = read(FOLDER / "empty_streams.xdf")
    assert (info.sfreq, seen.data.tolist()) == (1, [list(range(10))])
    assert seen.markers == [(0, '{"state": 2}')]
    assert read(FOLDER / "empty_streams.xdf", params={"stream": info.name})[0] == info
    with pytest.raises(InputError, match=r"no signal 'EEG'.*= Data stream"):
        read(FOLDER / "empty_streams.xdf", params={"stream": "EEG"})
    with pytest.raises(InputError, match=r"no stream 'absent'.*ctrl"):
        read(FOLDER / "empty_streams.xdf", markers="lsl:absent")


@pytest.mark.slow
def test_every_truncation_gives_a_true_beginning_or_a_message(tmp_path):
    content, whole = (FOLDER / "minimal.xdf").read_bytes(), read(FOLDER / "minimal.xdf")[1].data
    lengths = set()
    for size in range(0, len(content), 7):
        (path := tmp_path / f"{size}.xdf").write_bytes(content[:size])
        try:
            _, seen = read(path)
        except InputError:
            lengths.add(0)
        else:
            np.testing.assert_array_equal(seen.data, whole[:, : seen.count])
            lengths.add(seen.count)
    assert lengths == {0, 1, 5, 9}
