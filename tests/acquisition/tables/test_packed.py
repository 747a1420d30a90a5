"""Packed files, and the limits on their size."""

import gzip
import zipfile

import numpy as np
import openpyxl
import pytest

from neuroverdict.acquisition.files import ascii
from neuroverdict.acquisition.tables import table
from neuroverdict.base.errors import InputError
from tests.acquisition.reading import read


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


def test_a_workbook_is_limited_by_its_size_once_unpacked(tmp_path, monkeypatch):
    openpyxl.Workbook().save(path := tmp_path / "a.xlsx")
    monkeypatch.setattr(table, "MAX_TABLE_BYTES", path.stat().st_size + 1)
    with pytest.raises(InputError, match="when unpacked"):
        table.read_table(path)
