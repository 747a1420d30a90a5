"""The study's folder, which is kept a BIDS dataset that agrees with the record."""

import json
import re
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from zlib import crc32

from neuroverdict.base.errors import InputError
from neuroverdict.base.output import RESEARCH_ONLY
from neuroverdict.study import moving
from neuroverdict.study.participants import (
    remove_if_empty,
    replace_file,
    take_hand_edits,
    write_tables,
)
from neuroverdict.study.protocol import Study
from neuroverdict.study.record import Record, Run, Visit, read_record, write_record

_BIDS = "sub-* task-* participants.* README* CHANGES LICENSE* dataset_description.json"
_REPORT_ENDINGS = {False: "_report.html", True: "_blind.html"}


class Dataset:
    """Every change is written into the record first, so a kill leaves only files to catch up."""

    def __init__(self, study: Study) -> None:
        self.study, self.root = study, study.folder
        self.sourcedata = self.root / "sourcedata"
        self.excluded = self.sourcedata / "excluded"
        """The BIDS files of the runs that are no longer used, in the same layout."""
        self.reports = self.root / "derivatives" / "reports"
        self.report_ending = _REPORT_ENDINGS[study.blind]
        self.lock = threading.RLock()
        """Held while the record is changed, or read as a whole."""
        self.version = 0
        """Counts the changes to the record."""
        self.record = read_record(self.root)
        take_hand_edits(self.root, self.record)

    @contextmanager
    def changing(self, visit: Visit | None = None) -> Iterator[Record]:
        """Write the record after the block has changed it. `visit` is the one being worked on."""
        with self.lock:
            yield self.record
            if visit:
                visit.logged, visit.reported = time.time(), False
            self.version += 1
            write_record(self.root, self.record)

    def original(self, run: Run) -> Path:
        """The run's XDF file."""
        return moving.visit_folder(self.sourcedata, run.stem) / f"{run.stem}.xdf"

    def report_path(self, stem: str) -> Path:
        """The report on a run or on a whole visit, by the name that its files begin with."""
        return self.reports / stem.partition("_")[0] / f"{stem}{self.report_ending}"

    def free_number(self, visit: Visit, task: str) -> int:
        """A number for a run, beyond any that is in the record or has a file."""
        roots = self.root, self.sourcedata, self.excluded
        folders = [moving.visit_folder(root, visit.stem) for root in roots]
        paths = [path for folder in folders for path in folder.rglob(f"{visit.stem}_task-{task}_*")]
        numbers = [
            int(found[1]) for path in paths if (found := re.search(r"_run-(\d+)", path.name))
        ]
        return 1 + max([0, *numbers, *(run.number for run in visit.runs if run.task == task)])

    def next_run(self, visit: Visit, block: str) -> Run:
        """The block's next run, which is not in the record yet."""
        task = self.study.blocks[block].task
        run = Run(block=block, task=task, number=self.free_number(visit, task), stem="", seed=0)
        run.stem = visit.stem_of(run)
        run.seed = crc32(f"{self.study.name} {run.stem}".encode())
        return run

    def settle(self) -> None:
        """Give the files their names and places, and the tables their cells, as in the record."""
        with self.lock:
            try:
                take_hand_edits(self.root, self.record)
                for visit in self.record.visits:
                    self._settle_visit(visit)
                with self.changing():
                    write_tables(self.study, self.record)
            except OSError as error:
                raise InputError(
                    f"Cannot change {error.filename}: {error.strerror}. Close any program that "
                    "has it open. The study will try again, and nothing is lost."
                ) from None

    def _settle_visit(self, visit: Visit) -> None:
        for run in visit.runs:
            old, new = run.stem, visit.stem_of(run)
            if (old, run.in_dataset) == (new, run.used):
                continue
            roots = [
                self.root if inside else self.excluded for inside in (run.in_dataset, run.used)
            ]
            moving.move_recording(roots[0], old, roots[1], new)
            remove_if_empty(self.excluded)
            if old != new:
                moving.move_originals(self.sourcedata, old, new)
                self.remove_reports(old)
            with self.changing():
                run.stem, run.in_dataset = new, run.used
                # The parts of a split FIF file name each other, so they must be written anew.
                files = moving.recording_files(roots[1], new)
                if old != new and any("_split-" in path.name for path in files):
                    run.exported = False
        if visit.page not in ("", visit.stem):
            self.remove_reports(visit.page)
            visit.page = ""

    def remove_reports(self, stem: str) -> None:
        """Remove a report that is out of date, whether it is blind or not."""
        folder = self.report_path(stem).parent
        for ending in _REPORT_ENDINGS.values():
            (folder / f"{stem}{ending}").unlink(missing_ok=True)
        remove_if_empty(folder)

    def recover(self) -> None:
        """Take note of what a crash, or someone's hand, has done since the record was written."""
        for leftover in list(self.root.rglob(".partial-*/")):
            shutil.rmtree(leftover, ignore_errors=True)
        if not self.record.visits:
            return
        with self.changing():
            for visit in self.record.visits:
                for run in visit.runs:
                    if run.state == "recording":
                        run.state, visit.reported = "recovered", False
                    is_settled = run.stem == visit.stem_of(run) and run.used and run.in_dataset
                    should_have_files = is_settled and run.exported
                    if should_have_files and not moving.recording_files(self.root, run.stem):
                        run.used, run.exported = False, False
                        run.reason = "Its BIDS files were removed by hand."
                        visit.log(f"{run.title} is not used. {run.reason}")

    def describe(self, simulated: bool) -> None:
        """Write those of the dataset's own files that are missing."""
        name, signal = self.study.name, "All signals are simulated.\n" if simulated else ""
        description = {"Name": name, "BIDSVersion": "1.10.0"}
        files = {
            "dataset_description.json": json.dumps(description, indent=2) + "\n",
            "README": f"{name}\n\nRecorded with neuroverdict, as study.toml describes. The "
            f"originals are in sourcedata.\n{signal}{RESEARCH_ONLY}\n",
            ".bidsignore": "/*\n" + "".join(f"!/{pattern}\n" for pattern in _BIDS.split()),
        }
        for file, text in files.items():
            if not any(self.root.glob(f"{file}*")):
                replace_file(self.root / file, text.encode())
