import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neuroverdict.acquisition.channels import canonical_name, describe_channels
from neuroverdict.acquisition.channels.positions import ELECTRODES, flatten
from neuroverdict.acquisition.channels.profiles import PROFILES
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError

PINS = [f"{bank}{pin}" for bank in "ABCD" for pin in range(1, 33)]


def describe(labels, kinds=None, units=None, **options):
    return describe_channels(labels, options=SourceOptions(**options), kinds=kinds, units=units)


@pytest.mark.parametrize(
    ("label", "name"),
    {
        "EEG Fp1-Ref": "Fp1",
        "EEG FP2-LE": "Fp2",
        "FCZ": "FCz",
        "Fc5.": "FC5",
        "O1..": "O1",
        "t3": "T7",
        "T6-A2": "P8",
        "afp3H": "AFp3h",
        "EEG Fpz-Cz": "Fpz-Cz",
        "T3-T5": "T7-P7",
        "EEG A2-A1": "A2-A1",
        " Right AUX ": "Right AUX",
        "EEG 001": "EEG 001",
    }.items(),
)
def test_canonical_names(label, name):
    assert canonical_name(label) == name


@given(st.lists(st.sampled_from(["EEG", " ", "-", ".", "T3", "a1", "Ref", "cz", "#1", "é"])))
def test_canonical_name_is_idempotent(parts):
    name = canonical_name("".join(parts))
    assert canonical_name(name) == name


def test_names_and_places_agree_with_mnes_spherical_montage():
    places = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    for name, (x, y, z) in places.items():
        assert canonical_name(name.upper()) == name
        # There, the ring through Fpz and T7 lies 72 degrees from the vertex.
        radius, angle = np.degrees(np.arctan2(np.hypot(x, y), z)) / 72, np.arctan2(x, y)
        expected = radius * np.sin(angle), radius * np.cos(angle)
        assert ELECTRODES[name] == pytest.approx(expected, abs=0.05), name


def test_points_are_projected_from_the_centre_of_their_sphere():
    points = np.random.default_rng(0).normal(size=(20, 3))
    points[:3] = [0, 0, 1], [1, 0, 0], [0, 1, 1]
    points = 0.1 * points / np.linalg.norm(points, axis=1, keepdims=True) + [0, 0.02, 0.04]
    points[3] = np.nan
    flat = flatten(points)
    np.testing.assert_allclose(flat[:3], [(0, 0), (1, 0), (0, 0.5)], atol=1e-3)
    assert flat[3] is None


def test_kinds_are_inferred_even_where_all_is_declared_eeg():
    kinds = {
        **dict.fromkeys(["Cz", "M1", "A2", "E17", "EXG Channel 0"], "eeg"),
        **dict.fromkeys(["Right AUX", "X", "Y", "nd", "EXG3", "Accel X", "GSR1"], "misc"),
        **dict.fromkeys(["Status", "DIG DTRIG", "Trig1", "STI 014", "Marker0"], "stim"),
        **{"ECG ECG": "ecg", "EKG": "ecg", "VEOGu": "eog", "EMG chin": "emg"},
    }
    for declared in (None, ["EEG"] * len(kinds)):
        channels, _, _ = describe(list(kinds), declared)
        assert {channel.original: channel.kind for channel in channels} == kinds


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        *(
            (text, 1e-6)
            for text in ("microvolts", "microvolt", "uV", "µV", "μV", "ÂµV", "-6", None)
        ),
        ("mV", 1e-3),
        ("Volts", 1),
        ("0", 1),
        ("nV", 1e-9),
    ],
)
def test_units_scale_signals_but_never_triggers(unit, factor):
    channels, factors, warnings = describe(["Cz", "t"], ["EEG", "Trigger"], [unit, unit])
    assert [channel.unit for channel in channels] == ["V", ""]
    assert (factors.tolist(), warnings) == ([factor, 1], ())


def test_unit_option_corrects_the_channels_that_are_stored_like_the_eeg():
    labels, units = ["Cz", "VEOG", "ECG", "Status"], ["V", "V", "mV", "V"]
    assert describe(labels, units=units, unit="uV")[1].tolist() == [1e-6, 1e-6, 1e-3, 1]
    with pytest.raises(InputError, match="fits none"):
        describe(labels, units=units, unit="fT")


def test_an_unknown_unit_is_reported():
    channels, _, warnings = describe(["Cz", "Skin"], units=["counts", "µS"])
    assert [channel.kind for channel in channels] == ["eeg", "misc"]
    assert "Skin (µS)" in warnings[0]
    assert "Cz ('counts')" in warnings[1]


def test_a1_is_a_pin_an_ear_or_a_magnetometer():
    cap = mne.channels.make_standard_montage("biosemi64").ch_names
    assert [c.name for c in describe([*PINS[:64], "Status"])[0]] == [*cap, "Status"]
    assert describe(["Cz", "A1", "A2"])[0][1].position == ELECTRODES["A1"]

    channels, _, warnings = describe(PINS)
    assert [(c.name, c.position) for c in channels] == [(pin, None) for pin in PINS]
    assert "no 10-20 site" in warnings[0]

    channels, factors, _ = describe(PROFILES["magnes"].channels)
    assert {(c.kind, c.unit) for c in channels} == {("mag", "T")}
    assert (set(factors), len({c.position for c in channels})) == ({1e-15}, 148)


def test_unlabelled_channels_are_named_by_option_profile_or_number():
    assert [c.name for c in describe(["", ""], channels=("t3", "ECG"))[0]] == ["T7", "ECG"]
    channels, _, warnings = describe([""] * 19, device="comet")
    assert tuple(c.name for c in channels) == PROFILES["comet"].channels
    assert "assumed" in warnings[0]
    channels, _, warnings = describe(["", ""], device="comet")
    assert [c.name for c in channels] == ["ch1", "ch2"]
    assert "--channels" in warnings[0]


def test_no_holder_of_a_shared_label_keeps_it():
    channels, _, warnings = describe(["T3", "F1#1", "T7", "F1", "f1"])
    assert [c.name for c in channels] == ["T7#1", "F1#1", "T7#2", "F1#2", "F1#3"]
    assert "T7#1, T7#2" in warnings[0]


def test_too_many_channels_are_refused():
    with pytest.raises(InputError, match="5000 channels"):
        describe([""] * 5000)
