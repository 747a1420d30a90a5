import gzip

import pytest

from neuroverdict.acquisition.tables.text import decode_label, open_text, read_text
from neuroverdict.base.errors import InputError

WORDS = ["µV", "é", "Café", "Müller", "°C", "Augen geöffnet"]
FILLER = "1.5,2.5,\n" * 200_000


def saved(folder, data):
    (folder / "a.csv").write_bytes(data)
    return folder / "a.csv"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("text", [*WORDS, "", "男", "ж", "😀", "a… b†, 患者", "+AGE-", "a\x01b"])
def test_unicode_is_never_misread_however_short(tmp_path, text, encoding):
    with open_text(saved(tmp_path, text.encode(encoding))) as file:
        assert (file.read(), file.warnings) == (text, [])


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", ["a,b\n1,2\n", "label\nMüller…\n", "label\n患者\n对照\n"])
def test_utf16_needs_no_mark(tmp_path, text, encoding):
    assert read_text(saved(tmp_path, text.encode(encoding))) == text


@pytest.mark.parametrize("text", ["label\ncontrôle\n", "Fz (µV),Cz (µV)\n1,2\n"])
def test_a_guessed_code_page_is_reported(tmp_path, text):
    with open_text(saved(tmp_path, text.encode("cp1252"))) as file:
        assert file.read() == text
        assert "not UTF-8" in file.warnings[0]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le"])
def test_the_first_accent_may_come_far_down(tmp_path, encoding, pack):
    text = f"{FILLER}1,2,Augen geöffnet\n"
    assert read_text(saved(tmp_path, pack(text.encode(encoding)))) == text


@pytest.mark.parametrize("shift", range(6))
@pytest.mark.parametrize("letter", ["é", "患"])
def test_a_character_may_straddle_the_end_of_the_part_that_is_judged(tmp_path, letter, shift):
    text = FILLER[: 2**20 - shift] + letter * 4
    assert read_text(saved(tmp_path, text.encode())) == text


def test_a_row_in_another_encoding_than_the_start_is_named(tmp_path):
    with pytest.raises(InputError, match="row 200002 is damaged"):
        read_text(saved(tmp_path, f"é\n{FILLER}".encode() + b"\xe9\n"))


@pytest.mark.parametrize("data", [bytes(range(256)), b"1,2\n" * 99 + bytes(9)])
def test_binary_data_is_refused(tmp_path, data):
    with pytest.raises(InputError, match=r"is not (a )?text"):
        read_text(saved(tmp_path, data))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("label", [*WORDS, "", "S  1", "a\x1b[0m"])
def test_a_label_is_in_utf8_or_the_western_code_page(label, encoding):
    assert decode_label(label.encode(encoding)) == label
