"""Only electrodes are scored, whatever else a vendor stores among them."""

import mne
import numpy as np
import pytest

from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError
from tests.acquisition.reading import make_raw, noise, read
from tests.support import DATA, needs_data

SITES = ["Fz", "Cz", "Pz", "AF3", "O1"]


def kinds(labels, **keywords):
    channels = describe_channels(labels, options=SourceOptions(), **keywords)[0]
    return [channel.kind for channel in channels]


@pytest.mark.parametrize(
    ("kind", "labels"),
    {
        "eog": "EEG ROC-REF|EEG LOC-A2|Left Eye|EEG PG1-REF|VEOU",
        "emg": "EEG CHIN1-REF|Submental",
        "stim": "MARKER_HARDWARE|HardwareMarker|MarkerValueInt|EEG TRIG-REF|Event Id",
        "misc": "EEG RESP1-REF|EEG 23A-23R|EEG 27-REF|X1|INTERPOLATED|EEG.Counter|SampleCounter"
        "|CQ_AF3|EQ.AF3|POW.AF3.Theta|Alpha_O1|Cz level|TIME_STAMP_ms|MarkerIndex|SYNC"
        "|Battery Level|Validation Indicator|Thorax|Atmung",
        "eeg": "T1|CB2|EEG T2-REF|E17|EEG 061|ch9|Fz-Cz|T8-P8-1|RAW_TP9|C3_avg|O9|F4 (left)",
    }.items(),
)
def test_a_label_among_sites_tells_its_role(kind, labels):
    found = {label: kinds([*SITES, label], kinds=["EEG"] * 6)[-1] for label in labels.split("|")}
    assert found == dict.fromkeys(found, kind)


@pytest.mark.parametrize(
    "montage",
    ["biosemi256", "GSN-HydroCel-128", "EGI_256", "easycap-M1", "easycap-M10", "mgh70"],
)
def test_every_electrode_of_a_known_cap_is_scored_and_a_stranger_is_not(montage):
    names = mne.channels.make_standard_montage(montage).ch_names
    assert kinds([*names, "Nasal flow"]) == ["eeg"] * len(names) + ["misc"]


def test_names_of_ones_own_are_scored_where_they_are_the_rule_or_have_a_position():
    assert kinds(["left", "right", "Cz"]) == ["eeg"] * 3
    assert kinds([*SITES, "extra"], positions=np.ones((6, 3)))[-1] == "eeg"


def test_a_declared_type_counts_where_it_sets_a_channel_apart():
    assert kinds(["1", "2", "3"], kinds=["EEG", "EEG", "Force"]) == ["eeg", "eeg", "misc"]
    assert kinds(["1", "2", "3"], kinds=["Biopotential"] * 3) == ["eeg"] * 3


def test_values_tell_counters_and_flags_from_nameless_electrodes(tmp_path):
    index, (a, b) = np.arange(3000), noise(2, 3000)
    columns = [index % 256, a, 0 * a, b, index % 500 == 9, 5e8 + index // 4, 0 * a + 1]
    np.savetxt(path := tmp_path / "a.txt", np.transpose(columns), "%.2f")
    found = read(path, sfreq=250)
    assert [c.name for c in found.info.channels if c.kind == "eeg"] == ["ch2", "ch3", "ch4"]
    assert found.warnings.count("ch1, ch5, ch6, ch7") == 1
    assert read(path, sfreq=250, types={"ch5": "stim"}).labels == {"1": 6}


def test_the_user_overrules_a_role_and_the_values_stay_the_same():
    raw = make_raw(names=[*SITES, "EEG 23A-23R"])
    found = read(raw, types={"eeg 23a-23r": "eeg", "o1": "eog"})
    assert [channel.kind for channel in found.info.channels[-2:]] == ["eog", "eeg"]
    assert "not scored" not in found.warnings
    np.testing.assert_array_equal(found.data, raw.get_data())
    np.testing.assert_array_equal(read(raw).data, raw.get_data())
    assert read("sim:comet", types={"Fp1": "eog"}, duration=1).info.channels[0].kind == "eog"
    for types, text in (({"Oz": "eog"}, "no such channel"), ({"Fz": "eye"}, "ecg\\|eeg")):
        with pytest.raises(InputError, match=text):
            read(raw, types=types)


def test_a_channel_table_gives_types_and_units(tmp_path):
    pulses = 3 * (np.arange(500) % 100 == 50)
    header = "Fz,Fp1,EEG061,extra,line,diode,Cz"
    values = np.vstack([noise(4, 500), pulses, noise(2, 500)])
    np.savetxt(path := tmp_path / "a.csv", values.T, "%.2f", ",", header=header, comments="")
    types = ["EEG", "VEOG", "RESP", "EEG", "TRIG", "TRIG", "n/a"]
    rows = "".join(f"{a}\t{b}\tnV\n" for a, b in zip(header.split(","), types, strict=True))
    (tmp_path / "a_channels.tsv").write_text(f"name\ttype\tunits\n{rows}")
    found = read(path, sfreq=100)
    assert " ".join(c.kind for c in found.info.channels) == "eeg eog misc eeg stim misc eeg"
    assert found.labels == {"3": 5}
    np.testing.assert_allclose(found.data[0], values[0] * 1e-9)


def test_a_type_that_bids_does_not_know_is_named_and_costs_no_site(tmp_path):
    make_raw().save(path := tmp_path / "a_eeg.fif", verbose="error")
    (tmp_path / "a_channels.tsv").write_text("name\ttype\nFz\tscalp\nCz\teog.\n")
    found = read(path)
    assert [channel.kind for channel in found.info.channels] == ["eeg", "eog"]
    assert "'scalp' (Fz)" in found.warnings


@needs_data
def test_the_spare_inputs_of_a_clinical_amplifier_are_no_brain_channels():
    channels = read(DATA / "depression" / "control-01.edf", duration=1).info.channels
    assert [c.name for c in channels if c.kind != "eeg"] == ["EEG 23A-23R", "EEG 24A-24R"]


def series(pattern, count=8):
    return [pattern.format(n, n + 1) for n in range(1, count + 1)]


@pytest.mark.parametrize(
    "labels",
    [
        [*series("LOC{}"), *series("PG{}"), *series("HR {}"), *series("LA{}")],
        [*series("F{}", 10), *series("C{}", 6), *series("G{}")],
        [*series("LA{}-LA{}", 5), *series("Hippocampus_L{}", 4), *series("G{}", 12)],
        [*SITES, "C3A2", "C4M1", "FpzCz", "Cz-LM"],
        [*SITES, "1-F3", "ch2_F4", "\u04213", "\u0424\u043f1"],
        [*series("E{}"), "Cz"],
    ],
)
def test_contacts_and_sites_in_a_labs_own_spelling_are_scored(labels):
    assert kinds(labels) == ["eeg"] * len(labels)


def test_the_sensors_of_a_sleep_lab_are_not_scored_though_they_outnumber_the_electrodes():
    sensors = ["Thor", "Abdo", "Airflow", "Snore", "Pulse", "Position", "Leg/L", "O2 Sat"]
    found = kinds(["C3-M2", "C4-M1", "E1-M2", "E2-M2", *sensors])
    assert found == ["eeg"] * 2 + ["eog"] * 2 + ["misc"] * len(sensors)


def test_spare_inputs_are_not_scored_beside_numbered_electrodes_or_a_cap():
    assert set(kinds([*series("ch{}", 16), "LAT1", "DIN1", *series("X{}", 4)])[16:]) == {"misc"}
    assert set(kinds([*SITES, *series("Poly{}", 4)])[5:]) == {"misc"}


def test_a_number_inside_a_description_makes_no_numbered_electrode():
    assert set(kinds([*series("sine {} Hz", 5), "noise", "ramp"])) == {"eeg"}


@pytest.mark.parametrize(
    ("labels", "names", "reference"),
    [
        ("EEG P3-Pz|EEG T3-Pz|EEG A1-Pz|EEG O1-Pz", "P3 T7 A1 O1", "Pz"),
        ("EEG Fpz-Cz|EEG Pz-Cz", "Fpz-Cz Pz-Cz", None),
        ("F3-Cz|C3-Cz|P3-Cz|Cz-Pz", "F3-Cz C3-Cz P3-Cz Cz-Pz", None),
    ],
)
def test_a_site_that_all_labels_end_in_is_the_reference(labels, names, reference):
    info = read(make_raw(names=labels.split("|"))).info
    assert (info.names, info.reference) == (tuple(names.split()), reference)


def test_emokits_contact_qualities_are_not_scored():
    info = read(make_raw(names=["F3", "F4", "F7", "F8", "QF3", "QF4", "QF7", "QF8"])).info
    assert [channel.kind for channel in info.channels] == ["eeg"] * 4 + ["misc"] * 4
