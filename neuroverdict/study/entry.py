"""Entering a participant and a visit, and asking whether they have been here before."""

import itertools
import re
from collections.abc import Mapping

from neuroverdict.base.errors import InputError
from neuroverdict.study.participants import describe_change
from neuroverdict.study.protocol import Study, check_label
from neuroverdict.study.record import Record, Visit

FIRST_SESSION = "1"
Answer = tuple[str, Mapping[str, object]]
"""A button's text, and what it changes in the action, which is then sent again as confirmed."""


class Question(InputError):
    """What the operator must answer before an action is carried out."""

    def __init__(self, text: str, answers: list[Answer]) -> None:
        super().__init__(text)
        self.answers = answers


def checked_ids(subject: str, session: str) -> tuple[str, str]:
    """The id and the session as they were typed, without their prefixes. A session may be empty."""
    subject = check_label("id", subject.strip().removeprefix("sub-"))
    return subject, session.strip() and check_label("session", session.strip().removeprefix("ses-"))


def checked_fields(
    study: Study, typed: Mapping[str, str], stored: Mapping[str, str]
) -> dict[str, str]:
    """Each typed field as its cell. One that is as it was `stored` is not checked again."""
    cells = {}
    for key, text in typed.items():
        name, text = key.lower(), " ".join(text.split())
        if name not in study.fields:
            choices = ", ".join(study.fields) or "none"
            raise InputError(f"The study has no field '{name}'. Its fields are: {choices}.")
        is_known = text in ("", stored.get(name))
        cells[name] = text if is_known else study.fields[name].checked(name, text)
    return cells


def _gist(label: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", label.lower())


def namesake(record: Record, subject: str) -> str | None:
    """The participant who has this id, or else one that differs only by case or leading zeros."""
    if subject in record.participants:
        return subject
    alike = [known for known in record.participants if _gist(known) == _gist(subject)]
    return min(alike, key=lambda known: known.lower() != subject.lower(), default=None)


def check_spelling(record: Record, subject: str, session: str) -> None:
    """Windows and macOS would give names that differ only by case one folder."""
    sessions = [visit.session for visit in record.visits_of(subject)]
    for what, ours, names in (("id", subject, record.participants), ("session", session, sessions)):
        for name in names:
            if name != ours and name.lower() == ours.lower():
                raise InputError(
                    f"The {what} {name} exists, and only its case differs. Spell it so."
                )


def introduce(record: Record, subject: str) -> str:
    """A participant's fields and visits, by which the operator can recognise them."""
    fields = [f"{name} {text}" for name, text in record.participants[subject].items() if text]
    dates = ", ".join(dict.fromkeys(visit.date for visit in record.visits_of(subject)))
    known = f"Participant {subject} ({', '.join(fields)})" if fields else f"Participant {subject}"
    return f"{known} was here on {dates}." if dates else f"{known} is listed, but has had no visit."


def next_session(record: Record, subject: str) -> str:
    """The lowest number for a further visit that no visit has."""
    visits = record.visits_of(subject)
    taken = {_gist(visit.session) for visit in visits}
    return next(str(n) for n in itertools.count(len(visits) + 1) if str(n) not in taken)


def ask_if_known(record: Record, subject: str, session: str) -> None:
    """Raise the question whether this is the same person, if the id or one like it exists."""
    subject, session = checked_ids(subject, session)
    if not (known := namesake(record, subject)):
        return
    visits, answers = record.visits_of(known), []
    like = [visit for visit in visits if _gist(visit.session) == _gist(session)]
    continued = like[:1] if session else visits[-1:]
    for visit in continued:
        which = f"session {visit.session}" if visit.session else "the visit"
        text = f"Same person: continue {which} of {visit.date}"
        answers.append((text, {"text": known, "session": visit.session}))
    if not (session and like):
        new = session or (next_session(record, known) if visits else "")
        text = f"Same person: begin session {new}" if new else "Same person"
        answers.append((text, {"text": known, "session": new}))
    if known.lower() != subject.lower():
        answers.append((f"Another person: add {subject}", {}))
    raise Question(f"{introduce(record, known)} Is this the same person?", list(answers))


def session_for(study: Study, record: Record, subject: str, session: str) -> str:
    """The session that is meant where none is named. BIDS names all of a person's, or none."""
    named = [visit.session for visit in record.visits_of(subject) if visit.session]
    if session or not (named or study.session_fields):
        return session
    if named not in ([], [FIRST_SESSION]):
        raise InputError(f"Participant {subject} has the sessions {', '.join(named)}. Name one.")
    return FIRST_SESSION


def name_first_visit(record: Record, subject: str, further: str) -> None:
    """Give a participant's visit without a session one, as they are to have a `further` session."""
    if further and (visit := record.find(subject, "")):
        visit.session = "0" if _gist(further) == FIRST_SESSION else FIRST_SESSION
        visit.log(f"This visit was named session {visit.session}, as session {further} followed.")


def enter(
    study: Study, record: Record, subject: str, session: str, typed: Mapping[str, str]
) -> Visit:
    """Check what was entered, and return the visit, which is new or an earlier one.

    A field that is empty is filled. A number that has changed since an earlier visit, such as the
    age, is kept with the new visit. Any other difference is refused.
    """
    subject, given = checked_ids(subject, session)
    session = session_for(study, record, subject, given)
    check_spelling(record, subject, session)
    visit = record.find(subject, session) or record.find(subject, given)
    stored = record.fields_of(visit) if visit else record.participants.get(subject, {})
    cells = {name: text for name, text in checked_fields(study, typed, stored).items() if text}
    is_later = bool(record.visits_of(subject)) and not (visit and visit.runs)
    own = set(study.session_fields)
    for name, text in cells.items():
        if stored.get(name, "") in ("", text) or (name in own and not visit):
            continue
        if not (is_later and name not in own and study.fields[name].type == "number"):
            raise InputError(
                f"Participant {subject} is already listed, with {name} {stored[name]}. For another "
                "person, use another id, and for another visit, another session. If the value is "
                "wrong, correct it on the study's page."
            )
        own.add(name)
    if not visit:
        name_first_visit(record, subject, session)
        visit = record.add(Visit(subject=subject, session=session))
    elif visit.session != session:
        visit.session = session
        visit.log(f"This visit was named session {session}, as the study has session fields.")
    for name, text in cells.items():
        if name in own or not stored.get(name):
            fields = visit.fields if name in own else record.participants[subject]
            if visit.runs and fields.get(name) != text:
                visit.log(f"{describe_change(name, '', text)}.")
            fields[name] = text
    for each in record.visits_of(subject):
        each.reported = False
    visit.finished = False
    return visit
