"""Catches up with the record in the background: exports runs, and writes the reports."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from typing import Any, TypeVar

from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.source import Source
from neuroverdict.api.inspection import Inspection, inspect
from neuroverdict.api.recordings import report_recording
from neuroverdict.base.errors import InputError
from neuroverdict.base.output import scratch_folder
from neuroverdict.base.stream import BRAIN_KINDS, electrode_mark
from neuroverdict.inference.messages import read_verdict
from neuroverdict.recording.export_bids import bids_path, export_bids, main_file
from neuroverdict.recording.stored_run import read_stored_run
from neuroverdict.report.templates import write_page
from neuroverdict.stimuli.schedule import PAUSED
from neuroverdict.study.dataset import Dataset
from neuroverdict.study.record import Quality, Run, Visit

_LARGEST_EMPTY_XDF = 2**20
_MOSTLY_GOOD = 0.9
Job = tuple[str, Callable[[], None]]
"""What is made, and the call that makes it."""
T = TypeVar("T")


class Saver:
    """One thread does all the work on the dataset's files, one short job at a time.

    What is left to do follows from the record, so a new start goes on where a kill left off.
    """

    def __init__(self, dataset: Dataset, tell: Callable[[str], object]) -> None:
        self._dataset, self._tell = dataset, tell
        self._thread = ThreadPoolExecutor(1, "save")
        self._unsettled = False
        self._failures: dict[str, str] = {}

    @property
    def failures(self) -> list[str]:
        """Why some jobs could not be done. They are tried again at the next change."""
        return list(self._failures.values())

    def catch_up(self) -> None:
        """Begin whatever the record calls for."""
        self._thread.submit(self._begin)

    def correct(self, change: Callable[[], T]) -> T:
        """Change names or the use of runs between two jobs, and move the files at once."""

        def corrected() -> T:
            with self._dataset.lock:
                # Files that wait for an earlier change could otherwise take each other's names.
                self._dataset.settle()
                with self._dataset.changing():
                    result = change()
            self._begin()
            return result

        return self._thread.submit(corrected).result()

    def wait(self, everything: bool = True) -> None:
        """Return once all is done or, without `everything`, once no recording waits for export."""
        while self._thread.submit(self._step, everything).result():
            pass

    def close(self) -> None:
        """Finish the exports and the latest visit's reports. The next start writes any others."""
        self.wait(everything=False)
        self._thread.shutdown(cancel_futures=True)

    def _begin(self) -> None:
        self._failures, self._unsettled = {}, True
        self._go_on()

    def _go_on(self) -> None:
        if self._step(everything=True):
            # It joins the end of the queue, so that a correction need not wait for all jobs.
            with suppress(RuntimeError):
                self._thread.submit(self._go_on)

    def _step(self, everything: bool) -> bool:
        with self._dataset.lock:
            job = next((j for j in self._jobs(everything) if j[0] not in self._failures), None)
        if job:
            try:
                job[1]()
            except Exception as error:  # Whatever is wrong with one file, the study must go on.
                text = f"{job[0]} is saved only at the next start or change. {error}"
                self._failures[job[0]] = text
                self._tell(text)
        return job is not None

    def _jobs(self, everything: bool) -> Iterator[Job]:
        """The data come before the reports, and the latest visit before the others."""
        dataset = self._dataset
        if self._unsettled:
            yield "The latest change", self._settle
        visits = sorted(dataset.record.visits, key=lambda visit: -visit.logged)
        ended = {v.key: [run for run in v.runs if run.state != "recording"] for v in visits}
        for visit in visits:
            for run in ended[visit.key]:
                if not run.saved:
                    yield run.stem, partial(self._examine, visit, run)
                elif run.used and run.in_dataset and not run.exported:
                    yield run.stem, partial(self._export, visit, run)
        reported = visits if everything else visits[:1]
        for visit in reported:
            for run in ended[visit.key]:
                if run.saved and run.seconds and dataset.original(run).exists():
                    if not run.quality:
                        yield run.stem, partial(self._examine, visit, run)
                    if not dataset.report_path(run.stem).exists():
                        yield f"The report on {run.stem}", partial(self._report_run, visit, run)
            if visit.runs and not (visit.reported and dataset.report_path(visit.stem).exists()):
                yield f"The report on {visit.stem}", partial(self._report_visit, visit)

    def _settle(self) -> None:
        self._unsettled = False
        self._dataset.settle()

    def _examine(self, visit: Visit, run: Run) -> None:
        original, is_new = self._dataset.original(run), not run.saved
        try:
            found = inspect(original)
        except InputError as error:
            if run.saved or (original.exists() and original.stat().st_size > _LARGEST_EMPTY_XDF):
                raise
            with self._dataset.changing():
                run.warnings.append(f"Nothing was recorded. {error}")
                run.seconds, run.saved, run.used, visit.reported = 0.0, True, False, False
        else:
            with self._dataset.changing():
                run.seconds, run.quality = found.n_samples / found.sfreq, _quality(found)
                run.saved, visit.reported = True, False
        if is_new:
            use = "saved" if run.used else "kept, but not used"
            outcome = f"{run.stem}: {run.state}, {run.seconds:.1f} s {use}."
            self._tell(" ".join([outcome, *run.warnings, run.verdict]).strip())

    def _export(self, visit: Visit, run: Run) -> None:
        dataset = self._dataset
        with closing(open_source(dataset.original(run))) as source:
            dataset.describe(source.info.simulated)
            names = visit.subject, run.task, visit.session or None, run.number
            target = bids_path(source.info, dataset.root, *names)
            if "_split-" in main_file(target).name:
                _replace_parts(source, target)
            else:
                export_bids(source, target, overwrite=True, warn=lambda _: None)
        with dataset.changing():
            run.exported = True
        self._unsettled = True  # The participant may only now have a folder for their sessions.

    def _report_run(self, visit: Visit, run: Run) -> None:
        dataset = self._dataset
        original, path = dataset.original(run), dataset.report_path(run.stem)
        path.parent.mkdir(parents=True, exist_ok=True)
        stored = None if dataset.study.blind or run.verdict else read_stored_run(original)
        verdicts = list(stored.verdicts()) if stored else []
        with dataset.changing():
            visit.reported = False
            # As `run` returns it, a run's verdict is the last of its first method.
            if own := [each for each in verdicts if each["method"] == verdicts[0]["method"]]:
                run.verdict = read_verdict(own[-1], run.stem).describe()
        block = dataset.study.blocks.get(run.block)
        measure = block.measure if block and run.state == "done" else ()
        report_recording(original, path, measure=measure, overwrite=True, blind=dataset.study.blind)

    def _report_visit(self, visit: Visit) -> None:
        dataset = self._dataset
        with dataset.changing() as record:
            path = dataset.report_path(visit.stem)
            dataset.remove_reports(visit.stem)
            path.parent.mkdir(parents=True, exist_ok=True)
            links = {run.stem: dataset.report_path(run.stem) for run in visit.runs}
            write_page(
                "study/visit.html.jinja",
                path,
                True,
                study=dataset.study,
                visit=visit,
                fields=dict.fromkeys(dataset.study.fields, "") | record.fields_of(visit),
                links={stem: link.name for stem, link in links.items() if link.exists()},
            )
            visit.page, visit.reported = visit.stem, True


def _replace_parts(source: Source, target: Any) -> None:
    """Write a split FIF file anew. Its sidecars stay, as they may have been edited."""
    with scratch_folder(target.root) as folder:
        staged = target.copy().update(root=folder / "dataset")
        export_bids(source, staged, overwrite=False, warn=lambda _: None)
        for part in staged.directory.glob("*.fif"):
            part.replace(target.directory / part.name)


def _quality(found: Inspection) -> Quality:
    marks = filter(None, map(electrode_mark, found.markers))
    electrodes = [channel for channel in found.channels if channel.kind in BRAIN_KINDS]
    return Quality(
        gaps=found.gaps,
        lost_seconds=found.lost_samples / found.sfreq,
        paused_seconds=found.bad_seconds,
        stimulus_pauses=found.markers.get(PAUSED, 0),
        marked=[name for name, is_bad in marks if is_bad],
        poor={each.name: each.good for each in electrodes if each.good < _MOSTLY_GOOD},
    )
