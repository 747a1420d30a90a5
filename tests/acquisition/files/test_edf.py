"""EDF and BDF files that the tests write themselves, whole and damaged."""

import datetime
import tracemalloc

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neuroverdict.acquisition.files import source_files
from neuroverdict.acquisition.open import open_source
from neuroverdict.api.inspection import inspect
from neuroverdict.base.errors import InputError
from tests.acquisition.files.writing import (
    write_edf,
)
from tests.acquisition.reading import read
from tests.acquisition.writing import write_bdf


def test_qsi_rate_is_read_from_five_second_records(tmp_path):
    values = write_edf(tmp_path / "a.edf", 204.8, record=5)
    ours = read(tmp_path / "a.edf", device="qsi")
    assert (ours.info.sfreq, ours.info.names) == (204.8, ("T7", "Cz"))
    assert (ours.info.reference, ours.info.saturation) == ("linked ears", 160e-6)
    np.testing.assert_allclose(ours.data, values, atol=5e-9)


@pytest.mark.parametrize("stated", [b"7       ", b"12      ", b"-1      "])
def test_a_wrong_record_count_is_overruled_by_the_data(tmp_path, stated):
    values = write_edf(path := tmp_path / "a.edf")
    data = path.read_bytes()
    path.write_bytes(data[:236] + stated + data[244:])
    ours = read(path)
    np.testing.assert_allclose(ours.data, values, atol=5e-9)
    assert "10 whole records" in ours.warnings


@given(st.integers(0, 9000))
def test_a_truncated_edf_is_refused_or_read_to_its_last_record(tmp_path, size):
    values = write_edf(path := tmp_path / "a.edf")
    path.write_bytes(path.read_bytes()[:size])
    records, rest = divmod(min(size, 8768) - 768, 800)
    if records < 1:
        with pytest.raises(InputError, match=r"a\.edf"):
            read(path)
    else:
        found = read(path)
        np.testing.assert_allclose(found.data, values[:, : 200 * records], atol=5e-9)
        assert ("a.edf is cut short" in found.warnings) == bool(rest)


def test_nothing_about_the_patient_is_passed_on(tmp_path):
    patient = edfio.Patient(name="Secretname", birthdate=datetime.date(1971, 2, 3))
    write_edf(tmp_path / "a.edf", patient=patient)
    assert b"Secretname" in (tmp_path / "a.edf").read_bytes()
    shown = repr(inspect(tmp_path / "a.edf")) + repr(open_source(tmp_path / "a.edf").info)
    assert "Secretname" not in shown
    assert "1971" not in shown


def test_times_in_an_edf_with_gaps_run_on_through_them(tmp_path):
    notes = [edfio.EdfAnnotation(2.5, None, "early")]
    write_edf(path := tmp_path / "a.edf", seconds=4, annotations=notes)
    data = path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+3\x14\x14", b"+7\x14\x14")
    path.write_bytes(data)
    (tmp_path / "a_events.tsv").write_text("onset\ttrial_type\n5\tin the gap\n7.5\tlate\n")
    ours = read(path)
    assert ours.gaps == [(600, 800)]
    assert ours.markers == [(500, "early"), (700, "late")]
    assert [notice.text for notice in ours.notices] == ["in a gap"]
    assert source_files(path) == [path, tmp_path / "a_events.tsv"]


def test_cms_and_battery_warnings_are_raised_and_withdrawn(tmp_path):
    status = np.full(1024, 0x9000FF)
    status[300:500] &= ~(1 << 20)
    status[700:] |= 1 << 22
    status[400:405] ^= 3
    status[:256] |= 1 << 16
    write_bdf(tmp_path / "a.bdf", status)
    for chunk in (None, 7):
        ours = read(tmp_path / "a.bdf", chunk=chunk)
        np.testing.assert_array_equal(ours.data[-1], status)
        assert ours.markers == [(400, "3")]
        seen = [(notice.kind, "CMS" in notice.text) for notice in ours.notices]
        assert seen == [("warning", True), ("resolved", True), ("warning", False)]


def test_a_bdf_is_never_held_whole(tmp_path):
    write_bdf(path := tmp_path / "a.bdf", np.zeros(2048, int), 2048, n_channels=7)
    data = path.read_bytes()
    path.write_bytes(data[:236] + b"1000    " + data[244:2304] + data[2304:] * 1000)
    tracemalloc.start()
    try:
        total = sum(event.data.size for event in open_source(path).events())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert total == 8 * 2048 * 1000
    assert peak < path.stat().st_size / 2
