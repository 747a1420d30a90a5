"""Arrays and other packages' schemes as sources, and arguments of the wrong type."""

import numpy as np
import pytest

from neuroverdict.acquisition.open import open_source
from neuroverdict.base.errors import InputError
from tests.acquisition.reading import make_raw, noise, read

NAMES = ["Fz", "Cz", "Pz"]
VALUES = noise(3, 400)
PLUGIN = """
import numpy as np
from neuroverdict.acquisition.files.arrays import from_array

def zeros(address, options):
    source = from_array(np.zeros((len(address), 50)), options)
    source.live = address == "live"
    return None if address == "nothing" else source
"""


@pytest.mark.parametrize("array", [VALUES, VALUES * 1e-6, VALUES.T, VALUES.astype("f4")])
def test_an_array_in_microvolts_or_volts_is_a_source(array):
    found = read(array, sfreq=200, channels=np.array(NAMES))
    assert (found.info.names, found.info.sfreq, found.warnings) == (tuple(NAMES), 200, "")
    np.testing.assert_allclose(found.data, VALUES * 1e-6, rtol=1e-6)


def test_the_unit_and_the_trigger_channel_of_an_array():
    pulses = 7 * (np.arange(400) == 250)
    found = read(
        np.vstack([VALUES / 1e3, pulses]),
        sfreq=200,
        channels=[*NAMES, "STI"],
        unit="mV",
        types={"STI": "stim"},
    )
    np.testing.assert_allclose(found.data[:3], VALUES * 1e-6)
    assert found.markers == [(250, "7")]


@pytest.mark.parametrize(
    ("source", "options", "text"),
    [
        (VALUES, {}, "does not state its rate"),
        (VALUES, {"sfreq": 200, "channels": NAMES[:2]}, "2 names, but the source has 3"),
        (VALUES[None], {"sfreq": 200}, "shape"),
        (VALUES * 1j, {"sfreq": 200}, "real numbers"),
        (VALUES, {"sfreq": "200"}, "`sfreq` cannot be '200'. It takes a number"),
        (VALUES, {"sfreq": 200, "channels": [1, 2, 3]}, "each item text"),
        ("sim:qsi", {"bad": "Cz"}, "`bad` cannot be 'Cz'. It takes a list"),
        ("sim:qsi", {"bad": 3}, "`bad` cannot be 3"),
        ("sim:qsi", {"types": ["Cz"]}, "`types` cannot be"),
        ("sim:qsi", {"device": 5}, "`device` cannot be 5"),
        *((odd, {}, "is no source") for odd in (None, 5, b"a.edf", {"a": 1}, [[1.0, 2.0]])),
    ],
)
def test_what_cannot_be_used_is_refused_with_the_cause(source, options, text):
    with pytest.raises(InputError, match=text):
        open_source(source, options)


def test_another_package_offers_a_scheme(tmp_path, monkeypatch):
    (tmp_path / "zero_amp.py").write_text(PLUGIN)
    (info := tmp_path / "zero_amp-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: zero-amp\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[neuroverdict.sources]\nzero-amp = zero_amp:zeros\n")
    monkeypatch.syspath_prepend(tmp_path)
    found = read("Zero-Amp:ab", sfreq=10, channels=NAMES[:2], bad=["Cz"])
    assert [(c.name, c.bad) for c in found.info.channels] == [("Fz", False), ("Cz", True)]
    assert open_source("zero-amp:live", {"sfreq": 10}).live
    for sources, text in (
        (["zero-amp:live", make_raw(sfreq=10)], "cannot play in turn"),
        ("zero-amp:nothing", "of type NoneType"),
        ("zero:ab", "zero-amp:ADDRESS"),
    ):
        with pytest.raises(InputError, match=text):
            open_source(sources, {"sfreq": 10})
