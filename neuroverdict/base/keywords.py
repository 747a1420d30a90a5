"""Rewording an error for a Python caller: `--sfreq 250` becomes `options={"sfreq": 250}`.

Messages are written once, with the flags of the command line. Each flag is also a keyword.
"""

import json
import re
from collections.abc import Collection

from neuroverdict.base.errors import COMMAND

_DICT_FLAGS = {"set": "settings", "param": "params", "covariate": "covariates", "types": "types"}
"""The flags that take KEY=VALUE, and the keywords that take the same as a dict."""
_SWITCHES = ("overwrite", "insecure", "local", "windows", "stop_when_decided", "same_setup")
_LISTS = ("bad", "channels")
_WORDS_AS_VALUES = ("off", "loso", "site")
_QUOTED = r"""(?<!\w)'.*?'(?!\w)|".*?\""""
# A value ends before the punctuation of its sentence, but keeps the dots of `A,B,...`.
_VALUE = r"(?!--)[\w+*-]\S*?(?:,\.\.\.)?(?=[.,;:)]*(?:\s|$))"
_FLAG = rf"(?<![^\s(])--(?P<name>[a-z][a-z-]*)(?=[.,;:)]*(?:\s|$))(?: (?P<value>{_VALUE}))?"


def with_keywords(
    message: str, keywords: Collection[str], options: Collection[str], given: Collection[str]
) -> str:
    """Replace the flags that stand for one of a function's `keywords` or source `options`.

    Commands, quoted text and the texts that the caller has `given` stay as they are.
    """

    def reword(match: re.Match[str]) -> str:
        if not match["name"]:
            return match[0]
        flag, value, rest = match["name"].replace("-", "_"), match["value"] or "", ""
        name = _DICT_FLAGS.get(flag, flag)
        if name not in (*keywords, *options, *_DICT_FLAGS.values()):
            return match[0]
        is_prose = re.fullmatch("[a-z]+", value) and value not in (*_WORDS_AS_VALUES, *given)
        if value and (is_prose or name in _SWITCHES):
            value, rest = "", f" {value}"
        code = "True" if name in _SWITCHES else _as_python(value, flag in _DICT_FLAGS)
        if name in _LISTS:
            code = json.dumps(value.split(","), ensure_ascii=False) if value else "[...]"
        if name in options and name not in keywords:
            return f'options={{"{name}": {code or "..."}}}{rest}'
        return f"{name}={code}{rest}"

    own = [re.escape(text) for text in given if "--" in text]
    return re.sub("|".join([*own, COMMAND, _QUOTED, _FLAG]), reword, message)


def _as_python(value: str, is_pair: bool) -> str:
    key, equals, item = value.partition("=")
    if is_pair and value:
        return f"{{{_as_python(key, False)}: {_as_python(item, False) if equals else '...'}}}"
    is_code = re.fullmatch(r"-?[\d.]*|0x[\dA-F]+", value)
    return value if is_code else json.dumps(value, ensure_ascii=False)
