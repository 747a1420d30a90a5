"""The record as the study's page shows it."""

import msgspec

from neuroverdict.study.dataset import Dataset
from neuroverdict.study.record import Run, Visit

_ENDINGS = {
    "stopped": "{} was stopped.",
    "source lost": "The signal was lost during {}.",
    "recovered": "The program was ended during {}.",
    "failed": "An error ended {}.",
}


def shown_visit(dataset: Dataset, visit: Visit) -> dict[str, object]:
    """A line in the list of who has done which block, with all that its corrections need."""
    report = dataset.report_path(visit.stem)
    waiting = (not run.saved or (run.used and not run.exported) for run in visit.runs)
    return {
        "key": visit.key,
        "subject": visit.subject,
        "session": visit.session,
        "title": visit.title,
        "date": visit.date,
        "fields": dataset.record.fields_of(visit),
        "states": [visit.state(name) for name in dataset.study.blocks],
        "runs": [_shown_run(run) for run in visit.runs],
        "changes": list(visit.changes),
        "saving": any(waiting) or bool(visit.runs and not visit.reported),
        "report": "/".join(report.parts[-2:]) if report.exists() else None,
    }


def _shown_run(run: Run) -> dict[str, object]:
    """Neither its verdict nor its warnings, which a blind study must not show."""
    shown = ("block", "task", "number", "stem", "state", "seconds", "used", "reason", "replaced_by")
    return {name: value for name, value in msgspec.structs.asdict(run).items() if name in shown}


def what_was_kept(visit: Visit, run: Run) -> str:
    """For a run that ended early, what became of it and what the operator can do. Else nothing."""
    if run.used or run.reason or run.state not in _ENDINGS:
        return ""
    ending = _ENDINGS[run.state].format(run.block)
    if earlier := visit.used_runs(run.block):
        return f"{ending} Run {earlier[-1].number} is still the one that is used."
    if run.block in visit.skipped:
        return ""
    if not run.seconds:
        kept = "Nothing was recorded." if run.saved else "Its recording is being recovered."
        return f"{ending} {kept} Repeat the block, or skip it."
    return (
        f"{ending} A recording of {max(1, round(run.seconds))} s was kept, but is not used. "
        "Repeat the block, or accept the recording as it is."
    )
