"""Moving one finished recording into a BIDS dataset, so that a failure changes nothing."""

import itertools
import re
from contextlib import ExitStack
from pathlib import Path

from neuroverdict.acquisition.tables.table import as_text
from neuroverdict.acquisition.tables.text import MISSING, read_text
from neuroverdict.base.errors import InputError
from neuroverdict.base.inputs import will_write
from neuroverdict.base.output import printable


def as_cell(label: str) -> str:
    """Text that no reader takes for several cells, a quotation, an empty cell or a formula."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", lambda found: printable(found[0]), label)
    if text.strip().lower() in MISSING or text.lstrip().startswith('"'):
        return f"({text})"
    return text if re.fullmatch(r"-[0-9]+(\.[0-9]+)?", text) else str(as_text(text))


def read_rows(path: Path) -> list[dict[str, str]]:
    """The rows of a BIDS table, with each column's name and cell exactly as it is written."""
    lines = read_text(path).replace("\r\n", "\n").split("\n")
    header, *rows = [line.split("\t") for line in lines if line] or [[]]
    if any(len(row) > len(header) for row in rows):
        raise InputError(f"{path} has a row with more cells than its header. Mend it first.")
    return [dict(itertools.zip_longest(header, row, fillvalue="n/a")) for row in rows]


def write_rows(path: Path, rows: list[dict[str, str]]) -> None:
    """Write a BIDS table, which has no quotes and `n/a` for what a row lacks."""
    header = list(dict.fromkeys(name for row in rows for name in row))
    lines = [header, *([row.get(name, "n/a") for name in header] for row in rows)]
    path.write_bytes("".join("\t".join(line) + "\n" for line in lines).encode())


def merge(staged: Path, root: Path, recording: Path, aside: Path) -> None:
    """Move the dataset of one `recording` from `staged` to `root`, whose own description stays.

    The recording's main file comes last, so where it exists its sidecars do too. What is replaced
    waits in the folder `aside`, and returns if a move fails.
    """
    stem = recording.name.rpartition("_")[0].partition("_split-")[0]
    names = {path.relative_to(staged) for path in staged.rglob("*") if path.is_file()}
    moves = [
        name
        for name in sorted(names - {recording})
        if name.name.startswith(f"{stem}_") or _is_needed(staged / name, root / name)
    ]
    # An earlier export of this run may have had events, where this one has none.
    events = [recording.with_name(f"{stem}_events{ending}") for ending in (".tsv", ".json")]
    for name in (recording, *events, *moves):
        if name.name.startswith(f"{stem}_"):
            will_write(root / name)
    with ExitStack() as undo:
        for number, name in enumerate(dict.fromkeys([recording, *events, *moves])):
            if (root / name).exists():
                undo.callback((root / name).replace(aside / str(number)).replace, root / name)
        for folder in reversed(recording.parents):
            if not (root / folder).is_dir():
                (root / folder).mkdir()
                undo.callback((root / folder).rmdir)
        for name in (*moves, recording):
            undo.callback((staged / name).replace(root / name).unlink)
        undo.pop_all()


def _is_needed(new: Path, old: Path) -> bool:
    """Whether a file that recordings share must be moved. A table first gains the old rows."""
    if new.name == "README":
        return not any(old.parent.glob("README*"))
    if not old.exists() or new.suffix != ".tsv":
        return not old.exists()
    # A recording in several parts has a row for each.
    added, rows = read_rows(new), read_rows(old)
    key = next(iter(added[0]))
    if rows and key not in rows[0]:
        raise InputError(f"{old} lacks the column {key}, between tabs. Mend it first.")
    by_key = {row[key]: row for row in added}
    merged = [row | by_key.pop(row[key], {}) for row in rows] + list(by_key.values())
    if merged == rows:
        return False
    write_rows(new, merged)
    return True
