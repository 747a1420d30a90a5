"""A file that cannot be read gets a short message that names it."""

import numpy as np
import pytest

from neuroverdict.acquisition.files import ascii
from neuroverdict.acquisition.files.contents import first_sentence
from neuroverdict.acquisition.open import open_source
from neuroverdict.base.errors import InputError
from tests.acquisition.files.writing import (
    write_edf,
)
from tests.acquisition.reading import read


def test_a_file_that_shrinks_while_it_is_read_is_named(tmp_path):
    write_edf(path := tmp_path / "a.edf")
    source = open_source(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match=r"a\.edf cannot be read beyond 0\.0 s"):
        list(source.events())


@pytest.mark.parametrize(
    "name", ["a.edf", "a.bdf", "a.fif", "a.set", "a.vhdr", "a.eea", "a.csv", "a.docx", "c,rfDC"]
)
def test_missing_empty_and_wrong_files_get_a_short_message(tmp_path, name, capsys):
    for content in (None, b"", b"Dear colleague,\n", np.random.default_rng(0).bytes(5000)):
        if content is not None:
            (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match=name) as caught:
            read(tmp_path / name)
        assert len(str(caught.value).replace(str(tmp_path), "")) < 400
    assert not capsys.readouterr().out


def test_another_librarys_message_is_quoted_to_the_end_of_a_sentence():
    assert first_sentence("Try one of:\n  a.b\n  c. Or not.") == "Try one of: a.b c"
    assert first_sentence(KeyError("x" * 1000)) == "KeyError"


def test_a_file_that_does_not_fit_into_memory_is_refused_plainly(tmp_path, monkeypatch):
    monkeypatch.setattr(ascii, "read_columns", lambda *_: np.empty(2**58, "u1"))
    (path := tmp_path / "a.csv").write_text("1,2\n")
    with pytest.raises(InputError, match="does not fit into this computer's memory"):
        read(path, sfreq=250)
