"""Text exports keep their markers, rate and losses, however their columns are spelled."""

import numpy as np
import pytest

from tests.acquisition.reading import make_raw, noise, read

INDEX = np.arange(1000)
CODES = np.where(INDEX % 250 == 200, 1 + INDEX // 250 % 2, 0)
SIGNAL = noise(2, len(INDEX))


def export(tmp_path, columns, title=""):
    columns = {"Fz": SIGNAL[0], "Cz": SIGNAL[1], **columns}
    rows = [columns, *zip(*columns.values(), strict=True)]
    path = tmp_path / "a.csv"
    path.write_text(title + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


@pytest.mark.parametrize("name", ["TRG", "event_marker", "StimulusType", "Marker Column"])
def test_a_column_of_events_is_read_as_codes_or_as_words(tmp_path, name):
    assert read(export(tmp_path, {name: CODES}), sfreq=250).labels == {"1": 2, "2": 2}
    words = [f"cue{code}" if code else "" for code in CODES]
    assert read(export(tmp_path, {name: words}), sfreq=250).labels == {"cue1": 2, "cue2": 2}


def test_notes_far_down_an_unknown_column_are_named_and_do_not_cost_the_file(tmp_path):
    found = read(export(tmp_path, {"Task": np.where(INDEX == 700, "go", "")}), sfreq=250)
    assert found.info.names == ("Fz", "Cz")
    assert "left out: Task" in found.warnings


def test_minus_one_is_no_marker_where_the_column_rests_at_it(tmp_path):
    resting = export(tmp_path, {"Marker": np.where(CODES, CODES, -1)})
    assert read(resting, sfreq=250).labels == {"1": 2, "2": 2}
    blocks = export(tmp_path, {"Marker": np.where(INDEX < 600, -1, 1)})
    assert read(blocks, sfreq=250).labels == {"-1": 1, "1": 1}


def test_each_of_openvibes_simultaneous_codes_is_a_marker(tmp_path):
    columns = {"Event Id": np.where(CODES, "33286:32777", ""), "Event Date": [""] * len(INDEX)}
    assert read(export(tmp_path, columns), sfreq=250).labels == {"33286": 4, "32777": 4}


def test_a_further_trigger_input_does_not_rename_the_main_codes(tmp_path):
    path = export(tmp_path, {"TRG": np.roll(CODES, 20), "Stim": CODES})
    assert read(path, sfreq=250).labels == {"1": 2, "2": 2, "TRG:1": 2, "TRG:2": 2}


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("timestamp", [f"2020-01-01T10:00:{n / 250:06.3f}Z" for n in INDEX]),
        ("timestamp", [f"2020-01-01 10:00:{n / 250:06.3f}+01:00" for n in INDEX]),
        ("timestamp", 17 * 10**14 + INDEX * 4000),
        ("timestamp_ns", 17 * 10**17 + INDEX * 4_000_000),
        ("time (us)", INDEX * 4000),
    ],
)
def test_the_rate_follows_from_times_in_any_usual_form(tmp_path, name, times):
    assert read(export(tmp_path, {name: times})).info.sfreq == 250


def test_the_rate_of_the_eeg_is_taken_from_among_emotivs_streams(tmp_path):
    path = export(tmp_path, {}, "title:a, sampling rate:mot_64;eeg_256;pow_8\n")
    assert read(path).info.sfreq == 256


def test_a_counter_shows_lost_samples_where_there_is_no_clock(tmp_path):
    skipping = INDEX + 50 * (INDEX >= 600)
    for columns in ({"Sample Index": skipping}, {"Counter": skipping % 256}):
        assert read(export(tmp_path, columns), sfreq=250).gaps == [(600, 50)]
    with_battery = np.where(INDEX % 129 == 128, 230, INDEX % 129)
    assert not read(export(tmp_path, {"COUNTER": with_battery}), sfreq=128).gaps


def test_decimal_commas_between_commas_do_not_double_openbcis_channels(tmp_path):
    values = noise(8, 300)
    rows = (", ".join([str(n % 256), *(f"{v:.2f}" for v in row)]) for n, row in enumerate(values.T))
    path = tmp_path / "a.txt"
    path.write_text(
        "%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz\n" + "\n".join(rows).replace(".", ",")
    )
    np.testing.assert_allclose(read(path).data, values * 1e-6)


def test_codes_that_were_scaled_to_volts_are_not_lost_silently():
    assert "scaled from microvolts" in read(make_raw(trigger=CODES * 1e-6)).warnings
    assert not read(make_raw(trigger=CODES)).warnings
