from importlib import resources

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neuroverdict.acquisition.files import source_files
from neuroverdict.acquisition.live.board_layouts import load_brainflow
from neuroverdict.base.errors import InputError
from tests.acquisition.reading import noise, read

VALUES = noise(3, 120)
NAMES = ("Fp1", "Cz", "O2")


def table(values=VALUES, separator=",", header=NAMES, decimal="."):
    rows = [[f"{value:.6g}".replace(".", decimal) for value in row] for row in values.T]
    return "".join(separator.join(row) + "\n" for row in ([header] if header else []) + rows)


def read_saved(folder, text, encoding="utf-8", **options):
    (folder / "a.csv").write_bytes(text.encode(encoding))
    return read(folder / "a.csv", **options)


@given(
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Étude 12\n\n", "# exported, by hand; twice\n", "Subject: 7\n"]),
    chunk=st.integers(1, 200),
)
def test_any_saving_and_chunking_gives_the_same_samples(
    tmp_path, marks, encoding, newline, title, chunk
):
    text = (title + table(separator=marks[0], decimal=marks[1])).replace("\n", newline)
    ours = read_saved(tmp_path, text, encoding, sfreq=100, chunk=chunk)
    assert ours.info.names == NAMES
    np.testing.assert_array_equal(ours.data, VALUES * 1e-6)
    assert set(ours.sizes[:-1]) <= {chunk}


@given(st.integers(0, len(table())))
def test_any_truncation_is_refused_or_gives_the_samples_before_it(tmp_path, size):
    text = table()[:size]
    last = text.rpartition("\n")[2]
    whole = text.count("\n") > 1 and not last
    try:
        ours = read_saved(tmp_path, text, sfreq=100)
    except InputError:
        assert not whole
        return
    assert ours.info.names == NAMES
    assert ours.data.shape[1] == text.count("\n") - 1 + bool(last)
    # A cut within the very last number cannot be told from a file without a final newline.
    ours, expected = ours.data.T.ravel(), VALUES.T.ravel() * 1e-6
    np.testing.assert_array_equal(
        ours[: len(ours) - bool(last)], expected[: len(ours) - bool(last)]
    )


@pytest.mark.parametrize(
    "header",
    [
        "Fp1 (mV),Cz [mV],O2 (mV)",
        "Fp1,Cz,O2\nmV,mV,mV",
        "# Fp1(mV),Cz(mV),O2(mV)",
        "Fp1\uff08mV\uff09,Cz(mV),O2(mV)",
    ],
)
def test_units_and_rate_are_read_from_above_the_samples(tmp_path, header):
    text = f"Sampling rate: 204,8 Hz\n{header}\n{table(VALUES / 1000, header=None)}"
    ours = read_saved(tmp_path, text)
    assert (ours.info.names, ours.info.sfreq) == (NAMES, 204.8)
    np.testing.assert_allclose(ours.data, VALUES * 1e-6)


def test_a_bare_export_takes_all_from_the_device(tmp_path):
    values = noise(148, 200) * 20
    for saved in (values, values.T):
        ours = read_saved(tmp_path, table(saved, " ", None), device="magnes")
        assert (ours.info.sfreq, ours.info.names[-1]) == (678.19, "A148")
        assert {(c.kind, c.unit) for c in ours.info.channels} == {("mag", "T")}
        np.testing.assert_allclose(ours.data, values * 1e-15)
    assert "approximate helmet" in ours.warnings


def test_channels_can_name_time_and_marker_columns(tmp_path):
    codes = np.zeros(120)
    codes[[0, 50, 51, 52]] = 2, 7, 7, 3
    text = table(np.vstack([np.arange(120) / 250, VALUES, codes]), header=None)
    ours = read_saved(tmp_path, text, channels=("time", *NAMES, "marker"))
    assert (ours.info.names, ours.info.sfreq) == (NAMES, 250)
    assert ours.markers == [(0, "2"), (50, "7"), (52, "3")]


def test_marker_columns_may_hold_words_and_end_early(tmp_path):
    ours = read_saved(tmp_path, "Cz,Pz,Event\n1,2\n3,4,eyes open\n5,6,\n7,8,007\n", sfreq=100)
    assert ours.markers == [(1, "eyes open"), (3, "007")]


def test_pandas_index_and_numbered_header_are_no_samples(tmp_path):
    text = table(np.vstack([np.arange(120), VALUES]), header=("", "0", "1", "2"))
    np.testing.assert_array_equal(read_saved(tmp_path, text, sfreq=100).data, VALUES * 1e-6)


@pytest.mark.parametrize("sfreq", [128, 204.8, 500, 678.19])
def test_a_time_column_gives_the_rate_and_the_gaps(tmp_path, sfreq):
    kept = np.delete(np.arange(4000), [1000, *range(3000, 3040)])
    rows = "".join(f"{index / sfreq * 1000:.2f},{index % 17}\n" for index in kept)
    ours = read_saved(tmp_path, "Time (ms),Cz\n" + rows)
    assert ours.info.sfreq == sfreq
    assert ours.gaps == [(1000, 1), (2999, 40)]
    with pytest.raises(InputError, match=r"`sfreq` is 90"):
        read(tmp_path / "a.csv", sfreq=90)


def test_bunched_timestamps_make_no_gap_but_a_dropout_does(tmp_path):
    index = np.delete(np.arange(6000), range(2400, 2640))
    rows = "".join(f"{1.7e9 + (i // 12 * 12 + 11) / 256:.3f},1,2,3,{i % 9}\n" for i in index)
    ours = read_saved(tmp_path, "timestamps,TP9,AF7,AF8,TP10\n" + rows)
    assert (ours.info.sfreq, ours.gaps) == (256, [(2400, 240)])


def test_volts_in_a_file_without_units_are_named(tmp_path):
    assert "--unit V." in read_saved(tmp_path, table(VALUES * 1e-6), sfreq=100).warnings
    assert "--unit mV." in read_saved(tmp_path, table(VALUES * 1e-3), sfreq=100).warnings


@pytest.mark.parametrize("cell", ["", "n/a", "NaN", "inf", "#N/A"])
def test_a_missing_value_keeps_its_sample_and_is_reported(tmp_path, cell):
    ours = read_saved(tmp_path, f"Fp1,Cz,O2\n{cell},1,2\n" + table(header=None), sfreq=100)
    assert ours.data.shape == (3, 121)
    assert np.argwhere(np.isnan(ours.data)).tolist() == [[0, 0]]
    assert "lacks 1 values" in ours.warnings


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("#DIV/0!,1,2", "row 2, column Fp1: '#DIV/0!' is not a number"),
        ("1,about 2,3", "row 2, column Cz: 'about 2' is not a number"),
        ("1,2_0,3", "column Cz: '2_0' is not a number"),
        ('1,"1,234",3', "thousands separator"),
        ("1,2,3\n1,2", "row 3 has 2 values"),
        ("1,2,3\n1,2,3,4", "row 3 has 4 values"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        read_saved(tmp_path, f"Fp1,Cz,O2\n{row}\n" + table(header=None), sfreq=100)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,2", "row 482 has 2 values"),
        ("1,2,3,4", "row 482 has 4 values"),
        ("1,2,3,,,6", "row 482 has 6 values"),
        ("1,True,3", "row 482, column Cz: 'True' is not a number"),
        ("1,2\0\0,3", "not a text file"),
    ],
)
def test_a_bad_row_far_down_is_named(tmp_path, row, message):
    rows = table(header=None) * 4
    with pytest.raises(InputError, match=message):
        read_saved(tmp_path, f"Fp1,Cz,O2\n{rows}{row}\n{rows}", sfreq=100)


@pytest.mark.parametrize("row", ["", ",,", "Fp1,Cz,O2", "#1,2,3", "% a, b, c, d, e, f"])
def test_a_row_far_down_that_is_no_sample_is_passed_over(tmp_path, row):
    rows = table(header=None) * 4
    ours = read_saved(tmp_path, f"Fp1,Cz,O2\n{rows}{row}\n{rows}", sfreq=100)
    np.testing.assert_array_equal(ours.data, np.tile(VALUES, 8) * 1e-6)


def test_a_long_file_keeps_every_sample_and_marker_in_place(tmp_path):
    rows = (f"{n},{n % 7}.5,{'NA 007' if n % 99_999 == 1 else ''}\n" for n in range(300_000))
    ours = read_saved(tmp_path, "Fz,Cz,marker\n" + "".join(rows), sfreq=1000)
    np.testing.assert_array_equal(ours.data[0], np.arange(300_000) * 1e-6)
    assert ours.markers == [(n, "NA 007") for n in range(1, 300_000, 99_999)]


def test_what_a_file_leaves_unsaid_is_asked_for(tmp_path):
    with pytest.raises(InputError, match="option `sfreq`"):
        read_saved(tmp_path, table())
    with pytest.raises(InputError, match="gives 2 names, but the source has 3"):
        read_saved(tmp_path, table(), sfreq=100, channels=("Cz", "Pz"))
    with pytest.raises(InputError, match="no rows of numbers"):
        read_saved(tmp_path, "subject,label,path\n1,control,a.edf\n2,case,b.edf\n", sfreq=100)


def test_a_folder_of_epochs_plays_in_natural_order_with_gaps(tmp_path):
    epochs = {number: noise(3, 50, seed=number) for number in (1, 2, 10)}
    for number, values in epochs.items():
        (tmp_path / f"epoch{number}.txt").write_text(table(values, " ", None))
    (tmp_path / "._epoch1.txt").write_bytes(b"\0\5\26\7")
    ours = read(tmp_path, sfreq=169.55, channels=NAMES)
    np.testing.assert_array_equal(ours.data, np.hstack(list(epochs.values())) * 1e-6)
    assert ours.gaps == [(50, 0), (100, 0)]
    assert [file.stem for file in source_files(tmp_path)] == ["epoch1", "epoch2", "epoch10"]
    (tmp_path / "epoch11.txt").write_text(table(noise(2, 50), " ", None))
    with pytest.raises(InputError, match=r"epoch11\.txt differs"):
        read(tmp_path, sfreq=169.55)


def test_mind_monitor_at_the_full_rate_gives_its_raw_columns(tmp_path):
    rows = [
        f"2024-05-06 12:00:{index / 256:06.3f},0.5,{800 + value:.2f},800,801,802,"
        for index, value in enumerate(VALUES[0])
    ]
    rows.insert(40, "2024-05-06 12:00:00.155,,,,,,/muse/elements/blink")
    header = "TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,Elements"
    ours = read_saved(tmp_path, "\n".join([header, *rows]))
    assert (ours.info.names, ours.info.sfreq, ours.gaps) == (("TP9", "AF7", "AF8", "TP10"), 256, [])
    np.testing.assert_allclose(ours.data[0], (800 + VALUES[0]) * 1e-6)


def test_a_file_that_brainflow_wrote_needs_its_board_named(tmp_path, monkeypatch):
    from brainflow import BoardIds, BoardShim, DataFilter

    load_brainflow()
    # As in `load_brainflow`: on Python 3.11 the writer would look for pkg_resources.
    monkeypatch.setattr("brainflow.data_filter.files", lambda _: resources.files("brainflow"))
    board = BoardShim.get_board_descr(BoardIds.MUSE_2_BOARD)
    rows = np.zeros((board["num_rows"], 300))
    rows[board["eeg_channels"]] = values = noise(4, 300)
    rows[board["timestamp_channel"]] = 1.7e9 + np.arange(300) / 256
    rows[board["marker_channel"], 99] = 4
    DataFilter.write_file(rows, str(tmp_path / "a.csv"), "w")
    with pytest.raises(InputError, match="parameter `board="):
        read(tmp_path / "a.csv")
    ours = read(tmp_path / "a.csv", params={"board": "muse_2"})
    assert (ours.info.sfreq, ours.info.names[0], ours.markers) == (256, "TP9", [(99, "4")])
    np.testing.assert_allclose(ours.data, values * 1e-6)
