"""An implausible amplitude is named with the unit that mends it."""

import itertools
import tracemalloc

import numpy as np
import pytest

from neuroverdict.acquisition.channels.amplitude import with_amplitude_check
from neuroverdict.base.stream import Chunk
from tests.acquisition.files.writing import write_edf
from tests.acquisition.reading import make_raw, noise, read
from tests.signals import make_info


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


def test_the_unit_that_is_advised_for_microvolts_saved_as_volts_mends_them(tmp_path):
    values = 1e6 * noise(2, 1000)
    np.savetxt(path := tmp_path / "a.csv", values.T, "%.1f", ",", header="Fz (uV),Cz (uV)")
    assert "pass --unit pV" in read(path, sfreq=200).warnings
    assert read(path, sfreq=200, unit="pV").data.std() == pytest.approx(20e-6, rel=0.1)
