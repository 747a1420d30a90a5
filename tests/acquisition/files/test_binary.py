"""EDF, BDF, FIF and .eea files that the tests write themselves, whole and damaged."""

import datetime
import itertools
import tracemalloc

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neuroverdict.acquisition.channels.amplitude import with_amplitude_check
from neuroverdict.acquisition.files import source_files
from neuroverdict.acquisition.inspection import inspect_source
from neuroverdict.acquisition.open import open_source
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Chunk
from tests.acquisition.reading import make_raw, noise, read
from tests.acquisition.writing import write_bdf
from tests.signals import make_info


def write_edf(path, sfreq=200.0, unit="uV", seconds=10, record=1, **fields):
    values = noise(2, round(sfreq * seconds))
    signals = [
        edfio.EdfSignal(row, sfreq, label=label, physical_dimension=unit)
        for row, label in zip(values, ("EEG T3-Ref", "EEG Cz-Ref"), strict=True)
    ]
    edfio.Edf(signals, data_record_duration=record, **fields).write(path)
    return values * 1e-6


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


def test_a_file_that_shrinks_while_it_is_read_is_named(tmp_path):
    write_edf(path := tmp_path / "a.edf")
    source = open_source(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match=r"a\.edf cannot be read beyond 0\.0 s"):
        list(source.events())


def test_nothing_about_the_patient_is_passed_on(tmp_path):
    patient = edfio.Patient(name="Secretname", birthdate=datetime.date(1971, 2, 3))
    write_edf(tmp_path / "a.edf", patient=patient)
    assert b"Secretname" in (tmp_path / "a.edf").read_bytes()
    shown = repr(inspect_source(tmp_path / "a.edf")) + repr(open_source(tmp_path / "a.edf").info)
    assert "Secretname" not in shown
    assert "1971" not in shown


@pytest.mark.parametrize("unit", ["mV", "V"])
def test_a_wrong_unit_is_named_with_the_option_that_corrects_it(tmp_path, unit):
    values = write_edf(tmp_path / "a.edf", unit=unit)
    assert "implausible" in (warned := read(tmp_path / "a.edf").warnings)
    assert warned.endswith("pass --unit uV.")
    assert read(tmp_path / "a.edf", chunk=7).warnings == warned
    mended = read(tmp_path / "a.edf", unit="uV")
    assert not mended.warnings
    np.testing.assert_allclose(mended.data, values, atol=5e-9)


def test_microvolts_in_a_raw_are_named_and_corrected():
    raw = make_raw()
    wrong = raw.copy().apply_function(lambda values: values * 1e6)
    assert "--unit uV" in read(wrong).warnings
    np.testing.assert_allclose(read(wrong, unit="uV").data, raw.get_data())


@pytest.mark.parametrize("chunk", [None, 7])
def test_a_pause_that_is_filled_with_zeros_is_no_implausible_amplitude(chunk):
    """EGI's amplifiers keep their offsets of tens of millivolts, and MNE pads their pauses."""
    raw = make_raw().apply_function(lambda values: values + 0.05)
    second = round(raw.info["sfreq"])
    raw[:, second : 2 * second] = 0.0
    assert not read(raw, chunk=chunk).warnings
    assert "implausible" in read(raw.apply_function(lambda values: values * 1e6)).warnings


def test_the_amplitude_check_keeps_nothing_of_a_stream_of_zeros():
    zeros = itertools.repeat(Chunk(np.zeros((2, 8))), 20_001)
    events = with_amplitude_check(zeros, make_info(100.0, ["Fz", "Cz"]), None)
    tracemalloc.start()
    assert sum(1 for _ in itertools.islice(events, 20_000)) == 20_000
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 200_000


def test_comet_clock_times_count_from_the_start_and_past_midnight(tmp_path):
    write_edf(tmp_path / "a.edf", starttime=datetime.time(23, 59, 55))
    table = tmp_path / "log.txt"
    table.write_text("Time\tEvent\n23:59:50\tbefore\n23:59:56,5\tEyes open\n00:00:02\tclosed\n")
    ours = read(tmp_path / "a.edf", events=table)
    assert ours.markers == [(300, "Eyes open"), (1400, "closed")]
    assert [notice.kind for notice in ours.notices] == ["lost_marker"]
    table.write_text("Time\tEvent\n12:00:00\tanother day\n")
    with pytest.raises(InputError, match=r"row 2.*covers none"):
        read(tmp_path / "a.edf", events=table)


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


def test_fif_gives_its_description_its_crop_and_its_joins(tmp_path, capsys):
    parts = [make_raw(annotations=[(3.0, "go")]).crop(1, 5.99) for _ in range(2)]
    raw = mne.concatenate_raws(parts, verbose="error")
    raw.info["description"] = "Simulated, device=qsi"
    raw.save(tmp_path / "a.fif", fmt="double", verbose="error")
    ours = read(tmp_path / "a.fif")
    assert (ours.info.simulated, ours.info.device, ours.warnings) == (True, "qsi", "")
    assert [sample for sample, label in ours.markers if label == "go"] == [200, 700]
    assert ours.gaps == [(500, 0)]
    np.testing.assert_array_equal(ours.data, raw.get_data())
    assert read(tmp_path / "a.fif", device="comet").info.device == "comet"
    assert not read(make_raw()).info.simulated
    assert not capsys.readouterr().out


@pytest.mark.parametrize("share", [0.01, 0.3, 0.9])
def test_a_truncated_fif_is_refused(tmp_path, share):
    make_raw(5000).save(path := tmp_path / "a_raw.fif", verbose="error")
    path.write_bytes(path.read_bytes()[: round(share * path.stat().st_size)])
    with pytest.raises(InputError, match=r"a_raw\.fif"):
        read(path)


@pytest.mark.parametrize(
    "name", ["a.edf", "a.bdf", "a.fif", "a.set", "a.vhdr", "a.eea", "a.csv", "a.docx", "c,rfDC"]
)
def test_missing_empty_and_wrong_files_get_a_short_message(tmp_path, name, capsys):
    for content in (None, b"", b"Dear colleague,\n", np.random.default_rng(0).bytes(5000)):
        if content is not None:
            (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match=name) as caught:
            read(tmp_path / name)
        assert len(str(caught.value).replace(str(tmp_path), "")) < 400
    assert not capsys.readouterr().out


def test_an_eea_file_of_any_other_length_is_refused(tmp_path):
    (tmp_path / "a.eea").write_text("1.5\n" * (16 * 3840))
    with pytest.raises(InputError, match="holds 61440 values"):
        read(tmp_path / "a.eea")


def test_a_file_of_averages_gives_an_epoch_for_each(tmp_path):
    info, values = mne.create_info(["Fz", "Cz"], 100.0, "eeg"), noise(6, 101) * 1e-6
    averages = [
        mne.EvokedArray(values[:2], info, -0.2, "standard"),
        mne.EvokedArray(values[2:4], info, -0.2, "standard", kind="standard_error"),
        mne.EvokedArray(values[4:], info, -0.2, "deviant"),
    ]
    mne.write_evokeds(path := tmp_path / "a-ave.fif", averages, verbose="error")
    found = read(path)
    assert (found.markers, found.gaps) == ([(20, "standard"), (121, "deviant")], [(101, 0)])
    np.testing.assert_allclose(found.data, np.hstack([values[:2], values[4:]]), rtol=1e-6)
    assert read(averages[2]).markers == [(20, "deviant")]
    averages[2].crop(0, 0.5)
    mne.write_evokeds(path, averages, overwrite=True, verbose="error")
    with pytest.raises(InputError, match="averages of different spans"):
        read(path)


def test_the_unit_that_is_advised_for_microvolts_saved_as_volts_mends_them(tmp_path):
    values = 1e6 * noise(2, 1000)
    np.savetxt(path := tmp_path / "a.csv", values.T, "%.1f", ",", header="Fz (uV),Cz (uV)")
    assert "pass --unit pV" in read(path, sfreq=200).warnings
    assert read(path, sfreq=200, unit="pV").data.std() == pytest.approx(20e-6, rel=0.1)
