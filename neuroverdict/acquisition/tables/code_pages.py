"""Guessing the code page of text that is not Unicode.

A table often has only two words outside ASCII, which is too few for general detectors. Here each
reading is scored by how likely its characters are in the language of that code page, whose
standard conveniently keeps the common characters together.
"""

import locale
import math
import re
import sys

_ASCII, _RARE, _PUNCTUATION = 1 / 40, 1e-6, 3e-4
# For each code page: ranges of two-byte codes, and the probability of one character in each.
_COMMON = {
    "gb18030": ((0xB0A1, 0xD7F9, 2.6e-4), (0xA1A1, 0xA3FE, _PUNCTUATION / 3)),
    "cp932": ((0x829F, 0x8396, 2e-3), (0x889F, 0x9872, 2e-4), (0x8140, 0x829A, _PUNCTUATION)),
    "cp949": ((0xB0A1, 0xC8FE, 4e-5), (0xA1A1, 0xA3FE, _PUNCTUATION / 10)),
    "cp950": ((0xA440, 0xC67E, 1.8e-4), (0xA140, 0xA17E, _PUNCTUATION)),
    "euc_jp": (
        (0xA4A1, 0xA5F6, 1e-3),
        (0xB0A1, 0xCFD3, 1.2e-4),
        (0xA1A1, 0xA1FE, _PUNCTUATION / 3),
    ),
}
# Tables of subjects and events mostly name sex, patients, controls, targets and standards.
_OF_TABLES = set("男女患者病人健康正常对對対照目标標的准準")
_ALIASES = {"cp936": "gb18030"}
_JUDGED_WORDS = 500


def guess_code_page(data: bytes) -> str:
    """The likeliest of the system's own code page, Windows-1252 or 1251, and those of East Asia."""
    # Western words have an accent here and there, whereas Cyrillic ones have no ASCII letter.
    usual = "cp1251" if re.search(rb"[\xc0-\xff]{4}", data) else "cp1252"
    own = locale.getencoding().lower()
    if sys.platform == "win32" and own not in ("cp1252", "cp65001", "utf-8"):
        usual = _ALIASES.get(own, own)
    words = [word for word in dict.fromkeys(re.split(rb"[\0-\x2f;]+", data)) if not word.isascii()]
    sample = b" ".join(words[:_JUDGED_WORDS])
    scores = {page: _score(sample, page) for page in (usual, *_COMMON)}
    scores[usual] += math.log(5 if usual in _COMMON else 2)
    return max(scores, key=lambda page: scores[page])


def _score(data: bytes, page: str) -> float:
    """The logarithm of the probability of a text."""
    text = f" {data.decode(page, errors='replace')} "
    total = 0.0
    for before, char, after in zip(text, text[1:], text[2:], strict=False):
        beside_latin = bool(re.search("[A-Za-z]", before + after))
        if char.isascii():
            chance = _ASCII
        elif char == "\ufffd":
            chance = _RARE**2
        elif page in _COMMON and char < "\u0250":
            chance = _PUNCTUATION  # These pages also hold a few accented letters and signs.
        elif page in _COMMON:
            chance = _wide(char, page) * (0.05 if beside_latin else 1)
        else:
            chance = _narrow(before, char, beside_latin)
        total += math.log(chance)
    return total


def _wide(char: str, page: str) -> float:
    if char in _OF_TABLES and page != "cp949":
        return 5e-3
    code = int.from_bytes(char.encode(page, errors="replace"))
    if page in ("gb18030", "cp949") and code & 0xFF < 0xA1:
        return _RARE
    chance = next((p for low, high, p in _COMMON[page] if low <= code <= high), _RARE)
    if "가" <= char <= "힣" and chance > _RARE:
        # Most Korean syllables have no doubled first consonant, no rare vowel, and a plain end.
        first, rest = divmod(ord(char) - ord("가"), 588)
        vowel, last = divmod(rest, 28)
        plain = first not in (1, 4, 8, 10, 13) and vowel not in (3, 10, 15)
        if plain and last in (0, 1, 4, 8, 16, 17, 21):
            return 9e-4
    return chance


def _narrow(before: str, char: str, beside_latin: bool) -> float:
    if not char.isalpha():
        return 2e-3 if before.isascii() else 2e-4
    # Accented letters belong among plain ones, and the letters of other alphabets do not.
    in_place = beside_latin == (char < "\u0370")
    case_fits = not before.isalpha() or char.islower() or before.isupper()
    return (
        (0.025 if in_place else 2e-3)
        * (1 if case_fits else 0.02)
        * (0.3 if char.isupper() and not before.isupper() else 1)
    )
