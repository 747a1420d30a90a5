"""Sound files that libraries refuse or misread, and files that are too large to load."""

import gzip
import struct
import subprocess
import sys
import zipfile

import antio
import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from neuroverdict.acquisition.files import ascii, source_files
from neuroverdict.acquisition.files.matlab import check_matlab_size
from neuroverdict.acquisition.tables import packed, table
from neuroverdict.base.errors import InputError
from tests.acquisition.files.test_vendors import EEG, NAMES, ant, curry
from tests.acquisition.reading import read
from tests.support import cli, json_lines


@pytest.mark.parametrize(
    ("version", "number", "gain", "rate"),
    [("", "int16", "0.5", "250"), ("BCI2000V= 1.1 ", "float32", "0.0005mV", "0.25kHz")],
)
def test_bci2000_gives_names_gains_offsets_and_states(tmp_path, version, number, gain, rate):
    rest = (
        f" SourceCh= 3 StatevectorLen= 3 DataFormat= {number}\r\n[ State Vector Definition ] \r\n"
        "Running 1 0 0 0\r\nStimulusCode 16 0 0 1\r\nTargetCode 2 0 2 1\r\n"
        f"[ Parameter Definition ] \r\nSource:Signal float SamplingRate= {rate} 256 % % // Hz\r\n"
        "Source list ChannelNames= 3 Fz Cz Pz % % // names\r\n"
        f"Source floatlist SourceChGain= {{ a b c }} {gain} {gain} {gain} 1 % %\r\n"
        "Source floatlist SourceChOffset= 3 7 7 7 0 % %\r\n\r\n"
    )
    header = f"{version}HeaderLen= {len(version) + len(rest) + 16:5d}{rest}"
    states = np.ones(500, "<u4")
    states[100:120] |= 300 << 1
    states[200:] |= 2 << 17
    signal = np.ascontiguousarray(EEG.T * 2 + 7, number).view("u1")
    frames = np.hstack([signal, states[:, None].view("u1")[:, :3]])
    (path := tmp_path / "a.dat").write_bytes(header.encode() + frames.tobytes())
    found = read(path)
    assert (found.info.names, found.info.sfreq) == (tuple(NAMES), 250)
    assert found.markers == [(100, "300"), (200, "TargetCode:2")]
    np.testing.assert_allclose(found.data * 1e6, EEG, atol=1e-6)
    assert source_files(path) == [path]
    path.write_bytes(header.encode()[:60])
    with pytest.raises(InputError, match="cut short"):
        read(path)


@pytest.mark.parametrize("number", ["<i2", "<i4"])
@pytest.mark.parametrize(("stated", "spare", "kind"), [(0, 0, 2), (500, 999, 2), (500, 0, 3)])
def test_neuroscan_needs_no_true_count_of_samples(tmp_path, number, stated, spare, kind):
    header, data = bytearray(900 + 75 * 3), EEG.T.astype(number).tobytes()
    struct.pack_into("<H4xH", header, 370, 3, 250)
    struct.pack_into("<i18xi", header, 864, stated, len(header) + len(data) + spare)
    for row, name in enumerate(NAMES):
        fields = name.encode(), row, row**2, 204.8, 1
        struct.pack_into("<10s9x2f32xf8xf", header, 900 + 75 * row, *fields)
    # A table of type 3 counts samples, and the others bytes.
    place = 301 if kind == 3 else len(header) + 301 * len(data) // 500
    events = struct.pack("<BiiHHi11x", kind, 19, 0, 5, 0, place)
    (path := tmp_path / "a.cnt").write_bytes(header + data + b"\x55" * spare + events)
    found = read(path)
    np.testing.assert_allclose(found.data * 1e6, EEG, atol=0.01)
    assert found.markers == [(300, "5")]
    assert ("--param data_format" in found.warnings) == (kind == 2)
    assert not read(path, params={"data_format": np.dtype(number).name}).warnings.count("seem")


def test_a_librarys_refusal_is_not_called_damage(tmp_path):
    path, _ = curry(tmp_path)
    with path.with_suffix(".cdt.dpa").open("a") as header:
        header.write("DataGuid = {2912E8D8-F5C8-4E25-A8E7-A1385967DA09}\n")
    with pytest.raises(InputError, match="compressed") as caught:
        read(path)
    assert "damaged" not in str(caught.value)


def test_ant_is_not_read_by_the_call_that_leaks(tmp_path, monkeypatch):
    monkeypatch.delattr(antio.libeep.pyeep, "get_samples_as_buffer")
    np.testing.assert_allclose(read(ant(tmp_path)[0]).data * 1e6, EEG, atol=0.01)


@pytest.mark.windows
def test_a_librarys_prints_are_dropped_and_those_of_another_thread_are_not():
    program = """
import ctypes, sys, threading
from neuroverdict.acquisition.files.mne_readers import without_prints
from neuroverdict.cli.console import drop_native_prints, say, say_json

drop_native_prints()
with without_prints():
    print("python")
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).puts(b"native")
    other = threading.Thread(target=lambda: (say("text"), say_json(1)))
    other.start()
    other.join()
print("after")
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert done.stdout.split() == [b"text", b"1", b"after"]


def test_no_line_of_a_run_is_lost_while_its_file_is_read(tmp_path):
    path = ant(tmp_path, np.tile(EEG, 100))[0]
    done = cli(
        "run", path, "--features", "bandpower", "--speed", "max", "--publish", "off", "--json"
    )
    assert [line["seq"] for line in json_lines(done.stdout, "features")] == list(range(1, 400))


@pytest.mark.windows
def test_a_zip_is_read_if_it_holds_one_text_file(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "séance.zip", "w") as archive:
        archive.writestr("a.csv", "Fz,Cz\n1,2\n3,4\n")
        archive.writestr("__MACOSX/._a.csv", "\0")
    np.testing.assert_allclose(read(path, sfreq=250).data * 1e6, [[1, 3], [2, 4]])
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.csv", "")
    with pytest.raises(InputError, match="Unpack it first"):
        read(path)


def test_text_is_limited_by_its_size_once_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(ascii, "MAX_TEXT_BYTES", 2**20)
    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 2**17) * 3)
    with pytest.raises(InputError, match="more than 1 MB when unpacked"):
        read(path, sfreq=250)


def test_a_file_that_does_not_fit_into_memory_is_refused_plainly(tmp_path, monkeypatch):
    monkeypatch.setattr(ascii, "read_columns", lambda *_: np.empty(2**58, "u1"))
    (path := tmp_path / "a.csv").write_text("1,2\n")
    with pytest.raises(InputError, match="does not fit into this computer's memory"):
        read(path, sfreq=250)


def test_a_workbook_is_limited_by_its_size_once_unpacked(tmp_path, monkeypatch):
    openpyxl.Workbook().save(path := tmp_path / "a.xlsx")
    monkeypatch.setattr(table, "MAX_TABLE_BYTES", path.stat().st_size + 1)
    with pytest.raises(InputError, match="when unpacked"):
        table.read_table(path)


def test_a_matlab_file_is_limited_by_the_sizes_that_it_states(tmp_path, monkeypatch):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("x", (64, 10**7), "f8", compression="gzip")
    with pytest.raises(InputError, match="more than 2,048 MB"):
        read(path)
    savemat(path, {"a": np.zeros(10**5), "b": np.zeros(10**5)}, do_compression=True)
    check_matlab_size(path)
    monkeypatch.setattr(packed.check_size, "__defaults__", (2**20, None))
    with pytest.raises(InputError, match="more than 1 MB"):
        read(path)
