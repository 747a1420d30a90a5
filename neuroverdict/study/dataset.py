"""The study's folder as a BIDS dataset, with a log of each visit beside its XDF originals."""

import json
import re
import threading
import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from zlib import crc32

import msgspec
from msgspec import Struct

from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.tables.text import parse_number
from neuroverdict.acquisition.xdf.bids_folder import as_cell, read_rows, write_rows
from neuroverdict.acquisition.xdf.export_bids import bids_path, export_bids
from neuroverdict.api.recordings import report_recording
from neuroverdict.base.errors import InputError
from neuroverdict.base.output import RESEARCH_ONLY, atomic_path
from neuroverdict.report.templates import write_page
from neuroverdict.study.protocol import Field, Study, check_label

_BIDS = "sub-* task-* participants.* README* CHANGES LICENSE* dataset_description.json"
_LARGEST_EMPTY_XDF = 2**20


class Run(Struct, kw_only=True):
    """One attempt at a block."""

    block: str
    task: str
    number: int
    stem: str
    """The name that all its files begin with."""
    seed: int
    """`stimulate --seed` gives the same sequence of stimuli."""
    state: str = "recording"
    """Later `done`, `stopped`, `source lost`, `failed`, or `recovered` after a crash."""
    seconds: float = 0.0
    saved: bool = False
    """Whether it has been exported and has its report."""
    verdict: str = ""
    warnings: list[str] = []


class Visit(Struct, kw_only=True):
    """One participant's session."""

    subject: str
    session: str
    fields: dict[str, str]
    finished: bool = False
    logged: float = 0.0
    """When it last changed, in Unix time."""
    runs: list[Run] = []
    skipped: set[str] = set()
    bad: set[str] = set()
    notes: list[tuple[str, str]] = []
    """When each was made, and its text."""

    @property
    def parts(self) -> list[str]:
        """The visit's folders, which also begin the names of its files."""
        return [f"sub-{self.subject}", *([f"ses-{self.session}"] if self.session else [])]

    @property
    def stem(self) -> str:
        return "_".join(self.parts)

    def state(self, block: str) -> str:
        """How the block's latest run went. It is empty while the block is still to do."""
        states = [run.state for run in self.runs if run.block == block]
        return "skipped" if block in self.skipped else states[-1] if states else ""


class Dataset:
    """Recordings are only ever added. A run is logged before it begins, so a crash shows."""

    def __init__(self, study: Study) -> None:
        self._study, self._root = study, study.folder
        self._table = self._root / "participants.tsv"
        self.reports = self._root / "derivatives" / "reports"
        self.report_ending = "_blind.html" if study.blind else "_report.html"
        self.lock = threading.RLock()
        """Held while a visit is changed or read as a whole."""
        self.version = 0
        """Counts the changes to `visits`."""
        self.visits: dict[str, Visit] = {}
        for path in sorted(self._root.glob("sourcedata/sub-*/**/sub-*_visit.json")):
            try:
                visit = msgspec.json.decode(path.read_bytes(), type=Visit)
            except (OSError, msgspec.DecodeError) as error:
                raise InputError(
                    f"Cannot read {path}: {error}. Mend it, or move it away."
                ) from None
            self.visits[visit.stem] = visit

    def participants(self) -> dict[str, dict[str, str]]:
        """The rows of participants.tsv by id, with whatever was corrected there by hand."""
        rows = read_rows(self._table) if self._table.exists() else []
        if rows and "participant_id" not in rows[0]:
            raise InputError(f"{self._table} lacks the column participant_id, between tabs.")
        return {row["participant_id"].removeprefix("sub-"): row for row in rows}

    def visit(self, subject: str, session: str, fields: Mapping[str, str]) -> Visit:
        """Check what the operator entered, and return the visit, which may be an earlier one."""
        subject = check_label("id", subject.strip().removeprefix("sub-"))
        session = session.strip() and check_label("session", session.strip().removeprefix("ses-"))
        known, visit = self.participants(), Visit(subject=subject, session=session, fields={})
        # Windows and macOS would give both spellings one folder.
        for stem in (*self.visits, *(f"sub-{name}" for name in known)):
            for ours in (visit.stem, visit.parts[0]):
                if stem != ours and stem.lower() == ours.lower():
                    raise InputError(f"{stem} exists, and only its case differs. Spell it so.")
        for other in self.visits.values():
            if other.subject == subject and bool(other.session) != bool(session):
                remedy = "Leave the session out" if session else "Name this session too"
                raise InputError(f"The study has {other.stem} already. {remedy}, as BIDS demands.")
        given = {name.lower(): " ".join(text.split()) for name, text in fields.items()}
        if unknown := [name for name in given if name not in self._study.fields]:
            choices = ", ".join(self._study.fields) or "none"
            raise InputError(f"The study has no field '{unknown[0]}'. Its fields are: {choices}.")
        visit = self.visits.get(visit.stem, visit)
        values = {}
        for name, kind in self._study.fields.items():
            stored = known.get(subject, {}).get(name, "")
            stored = "" if stored == "n/a" else stored
            text = given.get(name) or stored or visit.fields.get(name, "")
            value = text if text in ("", stored) else _checked_value(name, kind, text)
            if stored and value != stored:
                raise InputError(
                    f"sub-{subject} is already listed, with {name} {stored}. Use another id for "
                    "another person, or correct participants.tsv."
                )
            values[name] = value
        visit.fields, visit.finished = values, False
        return visit

    def next_run(self, visit: Visit, block: str) -> Run:
        """The block's next run, with a number beyond any that is logged or has a file."""
        task = self._study.blocks[block].task
        start = f"{visit.stem}_task-{task}_"
        folders = self._root.joinpath(*visit.parts), self.originals(visit)
        names = [path.name for folder in folders for path in folder.rglob(f"{start}*")]
        numbers = re.findall(r"_run-(\d+)", " ".join(names))
        number = 1 + max([0, *map(int, numbers), *(r.number for r in visit.runs if r.task == task)])
        stem = f"{start}run-{number}"
        seed = crc32(f"{self._study.name} {stem}".encode())
        return Run(block=block, task=task, number=number, stem=stem, seed=seed)

    def originals(self, visit: Visit) -> Path:
        """The folder of the visit's XDF files and its log."""
        return self._root.joinpath("sourcedata", *visit.parts)

    def report_path(self, visit: Visit, run: Run | None = None) -> Path:
        """The report on a run, or on the whole visit."""
        return self.reports / visit.parts[0] / f"{(run or visit).stem}{self.report_ending}"

    def log(self, visit: Visit) -> None:
        """Write the visit as it stands."""
        with self.lock:
            visit.logged = time.time()
            _write(self.originals(visit) / f"{visit.stem}_visit.json", msgspec.to_builtins(visit))
            self.visits[visit.stem] = visit
            self.version += 1

    def save(self, visit: Visit, run: Run) -> None:
        """Export a run and write its reports. If that fails, it can be done again."""
        original, report = self.originals(visit) / f"{run.stem}.xdf", self.report_path(visit, run)
        try:
            source = open_source(original)
        except InputError as error:
            if original.exists() and original.stat().st_size > _LARGEST_EMPTY_XDF:
                raise
            run.warnings.append(f"Nothing was recorded. {error}")
        else:
            with closing(source):
                run.seconds = (source.info.n_samples or 0) / source.info.sfreq
                self._describe(visit, source.info.simulated)
                names = visit.subject, run.task, visit.session or None, run.number
                target = bids_path(source.info, self._root, *names)
                export_bids(source, target, overwrite=True, warn=lambda _: None)
            report.parent.mkdir(parents=True, exist_ok=True)
            report_recording(original, report, overwrite=True, blind=self._study.blind)
        run.saved = True
        self.report(visit)

    def report(self, visit: Visit) -> None:
        """Log the visit, and write its page, which leads to the report on each run."""
        path, template = self.report_path(visit), "study/visit.html.jinja"
        path.parent.mkdir(parents=True, exist_ok=True)
        write_page(template, path, True, study=self._study, visit=visit, ending=self.report_ending)
        self.log(visit)

    def _describe(self, visit: Visit, simulated: bool) -> None:
        """List the participant, and write those of the dataset's own files that are missing."""
        study, rows = self._study, self.participants()
        row = rows.setdefault(visit.subject, {"participant_id": visit.parts[0]})
        row |= {n: text or "n/a" for n, text in visit.fields.items() if row.get(n, "n/a") == "n/a"}
        with atomic_path(self._table, overwrite=True) as partial:
            write_rows(partial, list(rows.values()))
        signal = "All signals are simulated.\n" if simulated else ""
        files = {
            "dataset_description.json": {"Name": study.name, "BIDSVersion": "1.10.0"},
            "participants.json": {name: {"Description": name} for name in study.fields},
            "README": f"{study.name}\n\nRecorded with neuroverdict, as study.toml describes. The "
            f"originals are in sourcedata.\n{signal}{RESEARCH_ONLY}\n",
            ".bidsignore": "/*\n" + "".join(f"!/{name}\n" for name in _BIDS.split()),
        }
        for name, contents in files.items():
            if not any(self._root.glob(f"{name}*")):
                _write(self._root / name, contents)


def _checked_value(name: str, kind: Field, text: str) -> str:
    """The field's cell in participants.tsv."""
    if kind == "number":
        try:
            number = parse_number(text, set())
        except ValueError:
            raise InputError(f"{name} takes a number such as 31 or 2.5, not '{text}'.") from None
        return "" if number is None else f"{number:.15g}"
    if kind == "text":
        return as_cell(text)
    if not (found := [choice for choice in kind if choice.lower() == text.lower()]):
        raise InputError(f"{name} takes one of {', '.join(kind)}, not '{text}'.")
    return text if text in found else found[0]


def _write(path: Path, contents: object) -> None:
    text = contents if isinstance(contents, str) else json.dumps(contents, indent=2) + "\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path, overwrite=True) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")
