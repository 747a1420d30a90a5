"""Imitations of the files that headsets' apps write give their electrodes, markers and losses."""

import gzip

import edfio
import numpy as np
import pytest

from neuroverdict.acquisition.files import source_files
from neuroverdict.base.errors import InputError
from tests.acquisition.reading import noise, read
from tests.support import DATA, needs_data

SITES = ["AF3", "T7", "Pz", "T8", "AF4"]
INDEX = np.arange(640)
CODES = np.select([INDEX == 200, INDEX == 400], [1, 12])
EEG = noise(16, len(INDEX))


def saved(path, columns, *above, separator=","):
    rows = (separator.join(map(str, row)).rstrip(separator) for row in zip(*columns, strict=True))
    path.write_text("\n".join([*above, *rows]) + "\n")
    return path


def electrodes(found):
    rows = [row for row, channel in enumerate(found.info.channels) if channel.kind == "eeg"]
    np.testing.assert_allclose(found.data[rows] * 1e6, EEG[: len(rows)], atol=0.03)
    return [found.info.names[row] for row in rows]


def test_emotivs_present_csv(tmp_path):
    sparse = np.where(CODES, CODES.astype(str), "")
    columns = {"Timestamp": 1.7e9 + INDEX / 128, "EEG.Counter": INDEX % 128}
    columns |= {f"EEG.{site}": row for site, row in zip(SITES, EEG, strict=False)}
    columns |= {"MarkerIndex": sparse, "MarkerType": sparse, "MarkerValueInt": sparse}
    columns |= {"EEG.MarkerHardware": 1 * (INDEX == 300), "POW.AF3.Theta": sparse}
    columns |= {f"CQ.{site}": 0 * INDEX + 4 for site in SITES}
    title = "title:a, sampling rate:eeg_128;mot_32"
    found = read(saved(tmp_path / "a.csv", columns.values(), title, ",".join(columns)))
    assert electrodes(found) == SITES
    assert found.markers == [(200, "1"), (300, "EEG.MarkerHardware:1"), (400, "12")]
    assert len(found.info.warnings) == 1


def test_emotivs_older_csv(tmp_path):
    title = f"title:a, sampling:128, labels:COUNTER {' '.join(SITES)} MARKER, chan:7"
    found = read(saved(tmp_path / "a.csv", [INDEX % 128, *EEG[:5], CODES], title, separator=", "))
    assert (found.info.sfreq, electrodes(found)) == (128, SITES)
    assert found.markers == [(200, "1"), (400, "12")]


def test_emotivs_edf_with_a_date_for_a_version(tmp_path):
    rows = {"INTERPOLATED": 0 * INDEX, **dict(zip(SITES, EEG, strict=False))}
    rows |= {"MARKER_HARDWARE": 3 * (INDEX == 300), "MarkerValueInt": CODES, "CQ_T7": INDEX % 5}
    signals = [
        edfio.EdfSignal(1.0 * row, 128, label=label, physical_range=(-200, 200))
        for label, row in rows.items()
    ]
    (path := tmp_path / "a.edf").write_bytes(b"20200101" + edfio.Edf(signals).to_bytes()[8:])
    found = read(path)
    assert electrodes(found) == SITES
    assert found.markers == [(200, "1"), (300, "MARKER_HARDWARE:3"), (400, "12")]
    assert "version field" in found.warnings


def test_each_of_mind_monitors_event_rows_is_a_marker_on_the_next_sample(tmp_path):
    rows = [f"2020-01-01 10:00:{i / 256:06.3f},{i},2,3,4," for i in INDEX]
    rows[100:100] = [
        f"{rows[99][:23]},,,,,{text}" for text in ("/Marker/1", "/muse/elements/blink")
    ]
    rows.append(f"{rows[-1][:23]},,,,,/Marker/1")
    header = "TimeStamp,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,Elements"
    (path := tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    assert read(path).markers == [
        (100, "/Marker/1"),
        (100, "/muse/elements/blink"),
        (639, "/Marker/1"),
    ]


@pytest.mark.parametrize(("count", "sfreq", "step"), [(4, 200, 1), (8, 250, 1), (16, 125, 2)])
def test_an_older_openbci_gui_file_that_passes_midnight(tmp_path, count, sfreq, step):
    index = INDEX + 150 * (INDEX >= 400)
    seconds = 59 + index / sfreq
    clock = [f"23:59:{s:06.3f}" if s < 60 else f"00:00:{s - 60:06.3f}" for s in seconds]
    columns = [index * step % 256, *EEG[:count], *np.zeros((3, len(index))), clock]
    above = "%OpenBCI Raw EEG Data", f"%Sample Rate = {sfreq}.0 Hz"
    found = read(saved(tmp_path / "a.txt", columns, *above, separator=", "))
    assert len(electrodes(found)) == len(found.info.channels) == count
    assert (found.info.sfreq, found.gaps) == (sfreq, [(400, 150)])


@pytest.mark.parametrize(
    ("sfreq", "late", "counts", "gaps"),
    [
        pytest.param(250, 25, 256, [], id="the counter rules it out"),
        pytest.param(250, 256, 256, [(3000, 256)], id="a whole turn of the counter"),
        pytest.param(1000, 256, 256, [(3000, 256)], id="a whole turn of a fast counter"),
        pytest.param(250, 25, 1, [(3000, 25)], id="the counter stands still"),
    ],
)
def test_a_step_in_the_times_is_a_loss_only_if_the_counter_allows_it(
    tmp_path, sfreq, late, counts, gaps
):
    """In real files of the GUI, the times can fall behind by 0.1 s for seconds on end."""
    index = np.arange(5000)
    clock = [f"14:38:{s:06.3f}" for s in (index + late * (index >= 3000)) / sfreq]
    columns = [index % counts, *noise(8, len(index)), *np.zeros((3, len(index))), clock]
    above = "%OpenBCI Raw EEG Data", f"%Sample Rate = {sfreq}.0 Hz"
    assert read(saved(tmp_path / "a.txt", columns, *above, separator=", ")).gaps == gaps


def test_the_pins_of_an_openbci_board_give_markers(tmp_path):
    header = ["Index", *"abcdefgh", "Digital Channel 3 (D17)", "Marker Channel"]
    above = "%OpenBCI Raw EXG Data", "%Number of channels = 8", "%Sample Rate = 250 Hz"
    columns = [INDEX % 256, *EEG[:8], 1 * (INDEX // 10 == 30), CODES]
    found = read(saved(tmp_path / "a.txt", columns, *above, ",".join(header)))
    assert found.markers == [(200, "1"), (300, "D17:1"), (400, "12")]


@pytest.mark.parametrize("hexadecimal", [False, True])
@pytest.mark.parametrize("count", [8, 16])
def test_an_sd_card_holds_the_accelerometer_now_and_then(tmp_path, count, hexadecimal):
    counter, values = (INDEX + 200 * (INDEX >= 500)) % 256, EEG[:count]
    axes = np.where(INDEX % 10 == 8, "01F0" if hexadecimal else "0.9", "")
    if hexadecimal:
        counter = [f"{number:02X}" for number in counter]
        values = [[f"{round(v / 0.02235174) % 2**24:06X}" for v in row] for row in values]
    above = ["%START AT", "00001C70"] * hexadecimal
    path = saved(tmp_path / "OBCI_01.TXT", [counter, *values, axes, axes, axes], *above)
    path.write_bytes(path.read_bytes() + bytes(512 * hexadecimal))
    found = read(path)
    assert len(electrodes(found)) == len(found.info.channels) == count
    assert (found.info.sfreq, found.gaps) == (250, [(500, 200)])


def test_a_packed_neuroelectrics_file_takes_its_names_from_the_info_file(tmp_path):
    nanovolts = np.rint(EEG[:8] * 1000).astype(int)
    columns = [*nanovolts, *np.ones((3, len(INDEX))), CODES, 1_600_000_000_000 + 2 * INDEX]
    text = saved(tmp_path / "b.easy", columns, separator="\t").read_bytes()
    (path := tmp_path / "a.easy.gz").write_bytes(gzip.compress(text))
    assert (len(electrodes(read(path))), read(path).info.sfreq) == (8, 500)
    names = [*SITES, "Cz", "O1", "O2"]
    lines = [f"\tChannel {number}: {name}" for number, name in enumerate(names, 1)]
    (tmp_path / "a.info").write_text("\n".join(["EEG sampling rate: 500 Samples/second", *lines]))
    assert (electrodes(read(path)), read(path).markers) == (names, [(200, "1"), (400, "12")])
    assert source_files(path) == [path, tmp_path / "a.info"]
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cannot be unpacked"):
        read(path)


@pytest.mark.parametrize("header", ["Stimulus", "trigger", "Comment", "Event Id", "trial_type"])
def test_words_in_a_column_of_events_are_markers(tmp_path, header):
    words = np.select([INDEX == 400, INDEX == 500], ["tone", "7"], "")
    found = read(saved(tmp_path / "a.csv", [words, EEG[0]], f"{header},Cz"), sfreq=100)
    assert (found.info.names, found.markers) == (("Cz",), [(400, "tone"), (500, "7")])


def test_a_muse_loss_shows_in_the_counter_although_the_stamps_hide_it(tmp_path):
    packets = np.delete(np.arange(65_500, 65_600), [20, 36, 37, 70])
    ends = 1.7e9 + packets * 12 / 256
    table = np.zeros((12 * len(packets) - 12, 8))
    table[:, 0] = np.repeat(packets[1:] % 2**16, 12)
    table[:, 6] = np.linspace(ends[:-1], ends[1:], 13)[1:].T.ravel()
    np.savetxt(path := tmp_path / "a.csv", table, "%.6f", "\t")
    assert read(path, params={"board": "muse_2"}).gaps == [(228, 12), (408, 24), (792, 12)]


@needs_data
def test_the_losses_of_a_damaged_brainflow_file_add_up_to_its_length():
    path = DATA / "formats" / "brainflow" / "BrainFlow-RAW_test.csv"
    stamps = np.loadtxt(path, usecols=30)
    missing = np.ptp(stamps) * 125 - (len(stamps) - 1)
    assert sum(lost for _, lost in read(path).gaps) == pytest.approx(missing, rel=0.02)


@pytest.mark.parametrize("microvolts", [6000, 40_000])
def test_hum_is_not_taken_for_a_wrong_unit(tmp_path, microvolts):
    hum = EEG[:2] + microvolts * np.sin(2 * np.pi * 60 * INDEX / 250)
    warnings = read(saved(tmp_path / "a.csv", hum, "Fz,Cz"), sfreq=250).warnings
    assert "mains hum" in warnings
    assert "--unit" not in warnings
    assert "--unit uV" in read(tmp_path / "a.csv", sfreq=250, unit="V").warnings


@pytest.mark.parametrize("first_marked", [12, 1280])
def test_muselsls_marker_column_may_begin_below_the_header(tmp_path, first_marked):
    lines = ["timestamps,TP9,AF7,AF8,TP10,Right AUX"]
    for at, values in enumerate(np.random.default_rng(0).normal(0, 20, (2560, 5))):
        cells = [f"{value:.3f}" for value in (1.6e9 + at / 256, *values)]
        lines.append(",".join([*cells, str(2 * (at == 2000))] if at >= first_marked else cells))
    (tmp_path / "a.csv").write_text("\n".join(lines))
    found = read(tmp_path / "a.csv")
    assert (found.markers, found.data.shape, found.info.sfreq) == ([(2000, "2")], (5, 2560), 256)
