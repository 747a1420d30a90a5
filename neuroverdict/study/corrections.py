"""What an operator can put right. Each function checks first, then changes the record and logs it.

The files, the tables and the reports follow when the dataset is settled.
"""

from collections.abc import Callable, Mapping

from neuroverdict.base.errors import InputError
from neuroverdict.study.entry import (
    Question,
    check_spelling,
    checked_fields,
    checked_ids,
    introduce,
    name_first_visit,
    namesake,
    session_for,
)
from neuroverdict.study.participants import describe_change
from neuroverdict.study.protocol import Study
from neuroverdict.study.record import Record, Run, Visit


def replace_earlier(visit: Visit, run: Run) -> None:
    """Use a run that was completed, in place of the block's earlier ones."""
    for earlier in visit.used_runs(run.block):
        earlier.used, earlier.replaced_by = False, run.number
        earlier.reason = f"It was replaced by run {run.number}."
        visit.log(f"{earlier.title} was replaced by run {run.number}.")
    run.used = True


def use(visit: Visit, run: Run, reason: str) -> None:
    """Accept a partial run, keep one beside its repeat, or restore one that was excluded."""
    if not run.seconds:
        raise InputError(f"{run.title} holds no signal, so it cannot be used. Repeat the block.")
    if not run.used:
        verb = "restored" if run.reason else "accepted"
        run.used, run.reason, run.replaced_by = True, "", 0
        visit.log(f"{run.title} was {verb}.", reason)


def exclude(visit: Visit, run: Run, reason: str) -> None:
    """Take a run out of the BIDS data."""
    if not reason:
        raise InputError("Say why the run is excluded, so that the log can tell.")
    if run.used:
        run.used, run.reason = False, reason
        visit.log(f"{run.title} was excluded.", reason)


def _ask_before_joining(record: Record, subject: str, what: str) -> None:
    if known := namesake(record, subject):
        answers = [(f"Yes, it belongs to {known}", {"text": known})]
        if known.lower() != subject.lower():
            answers.append((f"No, {subject} is another person", {}))
        raise Question(f"{introduce(record, known)} Does {what} belong to them?", list(answers))


def correct(
    study: Study,
    record: Record,
    visit: Visit,
    ids: tuple[str, str],
    typed: Mapping[str, str],
    reason: str,
    confirmed: bool,
) -> None:
    """Give a visit another id, session or fields.

    A new id renames the participant, with all their visits. To an id that exists, only this visit
    moves, and that participant's own fields stay.
    """
    subject, session = checked_ids(*ids)
    before, stored = visit.subject, record.fields_of(visit)
    cells = checked_fields(study, typed, stored)
    if not confirmed and namesake(record, subject) != before:
        _ask_before_joining(record, subject, "this visit")
    joins = subject != before and subject in record.participants
    others = [v for v in record.visits_of(subject if joins else before) if v is not visit]
    check_spelling(record, subject, session)
    if session.lower() in [other.session.lower() for other in others]:
        raise InputError(
            f"Participant {subject} has that visit already. Give this one another session, or "
            "move its runs there one by one."
        )
    if not session and (others or any(visit.fields.values())):
        raise InputError("This visit needs a session, to keep it or its fields apart. Name one.")

    def log(text: str, visits: list[Visit]) -> None:
        for each in visits:
            each.log(f"{text}.", reason)

    if joins:
        name_first_visit(record, subject, session)
        known = record.participants[subject]
        known |= {n: text for n, text in record.participants[before].items() if not known.get(n)}
        visit.subject = subject
        if not record.visits_of(before):
            del record.participants[before]
        log(f"This visit was moved from participant {before} to {subject}", [visit])
    elif subject != before:
        rows = record.participants.items()
        record.participants = {subject if key == before else key: row for key, row in rows}
        for each in (visit, *others):
            each.subject = subject
        log(describe_change("The id", before, subject), [visit, *others])
    if session != visit.session:
        log(describe_change("The session", visit.session, session), [visit])
        visit.session = session
    for name, text in cells.items():
        if text != stored.get(name, ""):
            is_own = name in study.session_fields or bool(visit.fields.get(name))
            (visit.fields if is_own else record.participants[subject])[name] = text
            affected = [visit] if is_own else [visit, *others]
            log(describe_change(name, stored.get(name, ""), text), affected)
    if any(visit.fields.values()) and not visit.session:
        visit.session = session_for(study, record, subject, "")


def move(
    study: Study,
    record: Record,
    visit: Visit,
    run: Run,
    ids: tuple[str, str],
    reason: str,
    confirmed: bool,
    free_number: Callable[[Visit, str], int],
) -> None:
    """Give a run to another participant or session, which is added if it does not exist.

    A run that it had replaced is used again. It is not used itself beside one that is there.
    """
    subject, given = checked_ids(*ids)
    if not confirmed and subject != visit.subject:
        _ask_before_joining(record, subject, "this run")
    target = record.find(subject, given)
    session = given if target else session_for(study, record, subject, given)
    check_spelling(record, subject, session)
    if (target := target or record.find(subject, session)) is visit:
        raise InputError("The run is there already. Give another id or another session.")
    if not target:
        name_first_visit(record, subject, session)
        target = Visit(subject=subject, session=session, began=visit.began, finished=True)
        record.add(target)
    visit.runs.remove(run)
    visit.log(f"{run.title} was moved to participant {target.title}.", reason)
    for earlier in visit.runs_of(run.block):
        if earlier.replaced_by == run.number:
            use(visit, earlier, "Its repeat was moved away.")
    was, run.number, run.replaced_by = run.title, free_number(target, run.task), 0
    target.log(f"{was} of participant {visit.title} is now run {run.number}.", reason)
    if run.used and target.used_runs(run.block):
        run.used, run.reason = False, "It was moved here, where another run was in use."
    target.runs.append(run)
