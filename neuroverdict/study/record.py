"""The one record of what happened in a study. Its tables, files, list and reports follow from it.

It is one file that is replaced as a whole, so a kill leaves a change either made or not made.
"""

import os
import time
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from neuroverdict.base.errors import InputError
from neuroverdict.base.output import atomic_path

FORMAT = 2
PATH = Path("sourcedata", "record.json")
Rows = dict[str, dict[str, str]]
"""A table's cells, by the id in each row's first column."""
T = TypeVar("T")


class Quality(Struct, kw_only=True):
    """What disturbed a run, as its original shows."""

    gaps: int
    lost_seconds: float
    paused_seconds: float
    stimulus_pauses: int
    marked: list[str]
    """The electrodes that were marked bad at any time in it."""
    poor: dict[str, float]
    """The electrodes that were often not good, with the share of seconds in which they were."""


class Run(Struct, kw_only=True):
    """One attempt at a block."""

    block: str
    task: str
    number: int
    stem: str
    """The name that its files begin with now. After a correction, they are about to be renamed."""
    seed: int
    """`stimulate --seed` gives the same sequence of stimuli."""
    state: str = "recording"
    """Later `done`, `stopped`, `source lost`, `failed`, or `recovered` after a crash."""
    seconds: float = 0.0
    saved: bool = False
    """Whether its original has been read, so that `seconds` is exact."""
    verdict: str = ""
    warnings: list[str] = []
    used: bool = False
    """Whether it belongs in the BIDS data."""
    reason: str = ""
    """Why it does not."""
    replaced_by: int = 0
    """The number of the repeat that took its place."""
    exported: bool = False
    """Whether it has BIDS files."""
    in_dataset: bool = False
    """Whether those are in the BIDS data now, and not among the excluded ones."""
    source: str = ""
    device: str = ""
    """All that a live source said of which device it is."""
    quality: Quality | None = None

    @property
    def title(self) -> str:
        return f"Run {self.number} of {self.task}"


class Visit(Struct, kw_only=True):
    """One participant's session."""

    key: int = 0
    """It stays the same when the id or the session is corrected."""
    subject: str
    session: str
    fields: dict[str, str] = {}
    """The values that hold for this visit alone."""
    began: float = 0.0
    logged: float = 0.0
    """When the operator last worked on it. Both are in Unix time."""
    finished: bool = False
    runs: list[Run] = []
    skipped: set[str] = set()
    bad: set[str] = set()
    notes: list[tuple[str, str]] = []
    """When each was made, and its text."""
    changes: list[tuple[str, str]] = []
    """The same for each correction."""
    page: str = ""
    """The name that its report begins with now."""
    reported: bool = False
    """Whether that report is up to date."""

    @property
    def stem(self) -> str:
        return f"sub-{self.subject}_ses-{self.session}" if self.session else f"sub-{self.subject}"

    @property
    def title(self) -> str:
        return f"{self.subject}, session {self.session}" if self.session else self.subject

    @property
    def date(self) -> str:
        return time.strftime("%Y-%m-%d", time.localtime(self.began))

    def stem_of(self, run: Run) -> str:
        """The name that a run's files must begin with."""
        return f"{self.stem}_task-{run.task}_run-{run.number}"

    def runs_of(self, block: str) -> list[Run]:
        """The block's runs, the oldest first."""
        return [run for run in self.runs if run.block == block]

    def used_runs(self, block: str) -> list[Run]:
        """Those of the block's runs that belong in the BIDS data."""
        return [run for run in self.runs_of(block) if run.used]

    def state(self, block: str) -> str:
        """`done` or `accepted` if the block has data, else why not. Empty if it is still to do."""
        runs = self.runs_of(block)
        if used := [run.state for run in self.used_runs(block)]:
            return "done" if "done" in used else "accepted"
        if block in self.skipped:
            return "skipped"
        if not runs:
            return ""
        return "excluded" if runs[-1].reason or runs[-1].state == "done" else runs[-1].state

    def log(self, text: str, reason: str = "") -> None:
        """Note a change, which the visit's report must then show."""
        self.changes.append((now(), f"{text} Reason: {reason}" if reason else text))
        self.reported = False


class Record(Struct, kw_only=True):
    """Every participant and visit."""

    format: int = FORMAT
    participants: Rows = {}
    """Their fields, with any columns that were added to participants.tsv by hand."""
    visits: list[Visit] = []
    tables: dict[str, Rows] = {}
    """Each table as it was last written, by its path, which shows what was edited by hand since."""
    upgraded: set[str] = set()
    """The visit logs of format 1 that have been taken in."""

    def visits_of(self, subject: str) -> list[Visit]:
        """A participant's visits, the oldest first."""
        return [visit for visit in self.visits if visit.subject == subject]

    def find(self, subject: str, session: str) -> Visit | None:
        """The visit with exactly this id and session."""
        return next((v for v in self.visits_of(subject) if v.session == session), None)

    def add(self, visit: Visit) -> Visit:
        """Take a new visit, and its participant if they are new too."""
        visit.key = 1 + max((each.key for each in self.visits), default=0)
        visit.began = visit.began or time.time()
        self.participants.setdefault(visit.subject, {})
        self.visits.append(visit)
        return visit

    def fields_of(self, visit: Visit) -> dict[str, str]:
        """All that holds for the participant at this visit."""
        return self.participants[visit.subject] | visit.fields


def now() -> str:
    """The local time, as notes and changes are dated."""
    return time.strftime("%Y-%m-%d %H:%M:%S")


def read_record(folder: Path) -> Record:
    """The record of the study in `folder`, with any visit that an earlier release has logged."""
    record = Record()
    if (folder / PATH).exists():
        if (found := _decode(folder / PATH, dict[str, Any]).get("format")) != FORMAT:
            raise InputError(f"{folder / PATH} has format {found}. Update neuroverdict.")
        record = _decode(folder / PATH, Record)
    for path in sorted(folder.glob("sourcedata/sub-*/**/sub-*_visit.json")):
        if (name := path.relative_to(folder).as_posix()) not in record.upgraded:
            _upgrade(record, _decode(path, Visit), path)
            record.upgraded.add(name)
    return record


def write_record(folder: Path, record: Record) -> None:
    """Replace the record on disk."""
    (folder / PATH).parent.mkdir(exist_ok=True)
    with (
        atomic_path(folder / PATH, overwrite=True, rescue=False) as partial,
        partial.open("wb") as file,
    ):
        file.write(msgspec.json.format(msgspec.json.encode(record)))
        file.flush()
        os.fsync(file.fileno())


def _upgrade(record: Record, visit: Visit, path: Path) -> None:
    """Format 1 had a log for each visit, with the participant's fields, and used every run."""
    if record.find(visit.subject, visit.session):
        raise InputError(f"{path} logs {visit.title}, which the study has already. Move it away.")
    fields, visit.fields = visit.fields, {}
    visit.began, visit.page = visit.logged, visit.stem
    known = record.participants[record.add(visit).subject]
    known |= {name: text for name, text in fields.items() if text and name not in known}
    for run in visit.runs:
        run.exported = run.saved and run.seconds > 0
        run.used = run.in_dataset = run.exported or (run.state == "done" and not run.saved)


def _decode(path: Path, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(path.read_bytes(), type=kind)
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(f"Cannot read {path}: {error}. Mend it, or restore a copy.") from None
