"""The laboratory formats that MNE reads, and what is said where it cannot."""

import struct
import sys
import threading

import mffpy
import numpy as np
import pytest

from neuroverdict.acquisition.files import source_files
from neuroverdict.base.errors import InputError
from tests.acquisition.files.writing import (
    EEG,
    NAMES,
    ant,
    curry,
    egi_mff,
    egi_raw,
    mff,
    neuroscan,
    nicolet,
)
from tests.acquisition.reading import read


@pytest.mark.parametrize("write", [egi_raw, egi_mff, neuroscan, ant, curry, nicolet])
def test_a_vendors_file_gives_its_values_and_each_event_once(tmp_path, write):
    path, label = write(tmp_path)
    found = read(path)
    assert (found.info.sfreq, {c.kind for c in found.info.channels[:3]}) == (250, {"eeg"})
    np.testing.assert_allclose(found.data[:3] * 1e6, EEG, atol=0.01)
    assert found.markers == ([(300, label)] if label else [])
    assert set(source_files(path)) == {file for file in tmp_path.rglob("*") if file.is_file()}


@pytest.mark.parametrize("write", [egi_raw, neuroscan, ant, nicolet])
def test_a_vendors_file_that_is_cut_short_is_refused(tmp_path, write):
    path, _ = write(tmp_path)
    path.write_bytes(path.read_bytes()[:-801])
    with pytest.raises(InputError, match=r"cut short|damaged"):
        read(path)


@pytest.mark.parametrize(("write", "module"), [(ant, "antio"), (curry, "curryreader")])
def test_a_reader_that_is_not_installed_names_the_extra(tmp_path, monkeypatch, write, module):
    path, _ = write(tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match="'formats' extra"):
        read(path)


@pytest.mark.parametrize(
    ("name", "cause"),
    {
        "a.cnt": "lists no channels",
        "a.dat": "no header beside it",
        "a.data": "lacks a file that belongs to it .a.head",
        "a.mff": "no complete EGI recording",
        "a.edf.gz": "Unpack it first",
        "a.bin": "not a kind of recording",
        "a.mat": "no readable MATLAB file",
        "c,rfDC": "no config file",
    }.items(),
)
def test_a_refusal_names_the_cause_in_whole_sentences(tmp_path, name, cause):
    (tmp_path / name).write_bytes(bytes(2000))
    with pytest.raises(InputError, match=rf"{cause}.*\.$"):
        read(tmp_path / name)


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


def test_a_librarys_prints_are_dropped_and_those_of_another_thread_are_not(
    tmp_path, monkeypatch, capfd
):
    """mffpy prints a line for each reader, and MNE makes a reader for each block."""
    path, readers = mff(tmp_path, 1_000_000), []

    class Reader(mffpy.Reader):
        def __init__(self, *arguments):
            readers.append(threading.Thread(target=print, args=["other"]))
            readers[-1].start()
            readers[-1].join()
            super().__init__(*arguments)

    monkeypatch.setattr(mffpy, "Reader", Reader)
    capfd.readouterr()
    read(path)
    print("after")
    assert len(readers) > 2
    assert capfd.readouterr().out.split() == ["other"] * len(readers) + ["after"]
