"""The operator's session: what the study's page shows of the record, and what its buttons do."""

import math
import threading
import time
from typing import Any, Literal

import msgspec

from neuroverdict.api.run import run as run_stream
from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.inference import wire
from neuroverdict.inference.messages import LAST_STATES, Message, Status, Trial, Verdict
from neuroverdict.inference.subscriber import Subscriber
from neuroverdict.models.model import standing_notes
from neuroverdict.monitor.panels import View
from neuroverdict.monitor.relay import Relay
from neuroverdict.study import corrections, entry
from neuroverdict.study.dataset import Dataset
from neuroverdict.study.participants import take_hand_edits
from neuroverdict.study.record import Run, Visit, now
from neuroverdict.study.runner import Runner

_LONGEST_NOTE = 200
_NO_SIGNAL = "No signal is coming. Check that the headset is on, and that its program is sending."
_CORRECTIONS = ("correct", "move", "use", "exclude")
_ENDINGS = {
    "stopped": "{} was stopped.",
    "source lost": "The signal was lost during {}.",
    "recovered": "The program was ended during {}.",
    "failed": "An error ended {}.",
}


class Action(msgspec.Struct, forbid_unknown_fields=True):
    """What a button sends. `text` is the id, the block, the electrode or the note."""

    do: Literal[
        "enter", "finish", "start", "skip", "pause", "resume", "stop", "bad", "good", "note",
        "correct", "move", "use", "exclude",
    ]  # fmt: skip
    text: str = ""
    session: str = ""
    fields: dict[str, str] = {}
    visit: int = 0
    """The key of the visit that the page meant. With 0, it is the current one."""
    run: str = ""
    """The stem of the run that is moved, used or excluded."""
    reason: str = ""
    confirmed: bool = False
    """Whether the operator has answered the question that this action raised."""


class OperatorSession(Relay):
    """The monitor's relay, with the study's state. If the study is blind, no verdict enters it."""

    def __init__(self, runner: Runner) -> None:
        super().__init__(runner.study.source)
        self._runner, self.study, self.dataset = runner, runner.study, runner.dataset
        last = max(self.dataset.record.visits, key=lambda visit: visit.logged, default=None)
        self._visit = last if last and not last.finished else None
        self._acting = threading.Lock()
        self._wanted = ""
        """The block that is starting or being recorded."""
        self._like: list[Run] = []
        """The runs whose device it must have."""
        self._problem = self._source_problem = self._following = ""
        self._changed = False
        self._on_models = {
            str(note) for m in self.study.models.values() for note in standing_notes(m)
        }

    def add(self, message: Message) -> None:
        if isinstance(message, Status):
            if message.state in LAST_STATES:
                return  # Only a part has ended, and the next one follows.
            if self.study.blind:
                warnings = [text for text in message.warnings if text not in self._on_models]
                message = msgspec.structs.replace(message, methods=[], warnings=warnings)
        if not (self.study.blind and isinstance(message, Verdict | Trial)):
            super().add(message)

    def operate(self) -> None:
        """Show the signal, and record each block that is asked for, until Ctrl-C."""
        watched: dict[str, Any] = {"publish": "tcp://127.0.0.1:*", "on_message": self._subscribe}
        while True:
            if self._wanted and self._visit:
                try:
                    self._runner.record(self._visit, self._wanted, self._like, **watched)
                except SourceLostError:
                    pass  # The record says what became of the run, and the page words that.
                except InputError as error:
                    self._problem = f"{self._wanted}: {error}"
                self._wanted = ""
            try:
                self._changed = False
                part = self._runner.next_part(self._visit)
                self._source_problem = ""
                part.on_event = self._end_fitting_if_asked
                run_stream(part.opened(), **watched)
            except (InputError, SourceLostError) as error:
                self._runner.part = None
                cause = "" if isinstance(error, SourceLostError) else f" ({error})"
                self._source_problem = _NO_SIGNAL + cause
                time.sleep(1)

    def _end_fitting_if_asked(self) -> None:
        if (self._wanted or self._changed) and self._runner.part:
            self._runner.part.end_acquisition()

    def _subscribe(self, message: Message) -> None:
        def follow(endpoint: str) -> None:
            with Subscriber(endpoint, topics=wire.MONITOR_TOPICS) as subscriber:
                while self._following == endpoint:
                    if heard := subscriber.receive(0.1):
                        self.add(heard)

        if isinstance(message, Status) and message.seq == 1:
            self._following = str(message.endpoint)
            threading.Thread(target=follow, args=(self._following,), daemon=True).start()

    def act(self, action: Action) -> None:
        """Do what the operator asked, or raise `InputError` to say why not, or a `Question`."""
        with self._acting:
            if self._wanted and (action.do, action.text) == ("start", self._wanted):
                return  # It was asked for twice.
            if self._wanted and action.do in ("enter", "finish", "start", "skip", *_CORRECTIONS):
                raise InputError("A block is being recorded. Wait for its end, or stop it.")
            if action.do == "enter":
                self._enter(action)
            elif action.do in _CORRECTIONS:
                self._runner.saver.correct(lambda: self._correct(action))
            elif not (visit := self._visit):
                raise InputError("Enter the participant first.")
            elif action.visit not in (0, visit.key):
                raise InputError(f"That was meant for someone else. Now it is {visit.title}.")
            elif action.do in ("pause", "resume", "stop"):
                self._steer(action)
            elif action.do in ("start", "skip"):
                self._choose_block(visit, action)
            elif action.do == "finish":
                self._turn_to(None)
            else:
                self._remark(visit, action)

    def _enter(self, action: Action) -> None:
        if self._visit:
            raise InputError(f"Finish participant {self._visit.title} first.")
        if not action.confirmed:
            with self.dataset.lock:
                take_hand_edits(self.dataset.root, self.dataset.record)
                entry.ask_if_known(self.dataset.record, action.text, action.session)
        self._turn_to(self._runner.enter(action.text, action.session, action.fields))

    def _turn_to(self, visit: Visit | None) -> None:
        """Nothing of one participant stays on the page for the next."""
        with self.dataset.lock:
            if self._visit:
                self._runner.finish(self._visit)
            self._visit, self._problem, self._changed = visit, "", True
        self.forget_verdicts()

    def _steer(self, action: Action) -> None:
        if not (self._runner.run and (part := self._runner.part)):
            raise InputError("No block is being recorded.")
        if action.do == "resume" and (presenter := self._runner.presenter):
            presenter.resume()
        part.paused = action.do == "pause"
        if action.do == "stop":
            self._runner.stop.set()

    def _correct(self, action: Action) -> None:
        study, record = self.study, self.dataset.record
        visit = next((v for v in record.visits if v.key == action.visit), None)
        if not (visit := visit if action.visit else self._visit):
            raise InputError("There is no such visit. Reload the page.")
        ids, reason = (action.text, action.session), _one_line(action.reason)
        if action.do == "correct":
            corrections.correct(study, record, visit, ids, action.fields, reason, action.confirmed)
        elif not (run := next((run for run in visit.runs if run.stem == action.run), None)):
            raise InputError(f"Participant {visit.title} has no such run any more.")
        elif action.do == "move":
            numbering = self.dataset.free_number
            corrections.move(study, record, visit, run, ids, reason, action.confirmed, numbering)
        else:
            (corrections.use if action.do == "use" else corrections.exclude)(visit, run, reason)

    def _choose_block(self, visit: Visit, action: Action) -> None:
        if action.text not in self.study.blocks:
            raise InputError(f"The study has no block '{action.text}'.")
        if action.do == "skip":
            if visit.used_runs(action.text):
                raise InputError(f"{action.text} has a run that is used. Exclude that instead.")
            with self.dataset.changing(visit):
                visit.skipped.add(action.text)
            return
        if not self._runner.flowing:
            raise InputError(_NO_SIGNAL)
        with self.dataset.lock:
            visits = sorted(self.dataset.record.visits, key=lambda each: each.logged)
            earlier = [run for each in visits for run in each.runs]
        if (other := self._runner.other_device(earlier)) and not action.confirmed:
            answer = f"Yes, {visit.title} is wearing it"
            raise entry.Question(f"{other} Is this the right device?", [(answer, {})])
        if other:
            with self.dataset.changing(visit):
                visit.log(f"{other} The operator confirmed it.")
        self._wanted, self._like, self._problem = action.text, [] if other else earlier, ""

    def _remark(self, visit: Visit, action: Action) -> None:
        part, run = self._runner.part, self._runner.run
        with self.dataset.changing(visit):
            if action.do == "note":
                if not (text := _one_line(action.text)):
                    raise InputError("The note is empty. Type it first.")
                label, when = f"note/{text}", now()
                if run and part:
                    seconds = part.position / part.info.sfreq
                    when += f", {seconds:.0f} s into run {run.number} of {run.task}"
                visit.notes.append((when, text))
            elif part and action.text in part.info.names:
                label = f"electrode/{action.do}/{action.text}"
                (visit.bad.add if action.do == "bad" else visit.bad.discard)(action.text)
            else:
                raise InputError(f"No signal is coming from an electrode '{action.text}'.")
            if part:
                part.mark(label)

    def changes(self, view: View, seen: dict[str, object]) -> dict[str, object]:
        changed, dataset = super().changes(view, seen), self.dataset
        with dataset.lock:
            if seen.get("study") != (state := self._state()):
                seen["study"] = changed["study"] = state
            if seen.get("visits") != dataset.version:
                seen["visits"] = dataset.version
                changed["visits"] = [shown_visit(dataset, each) for each in dataset.record.visits]
        return changed

    def _state(self) -> dict[str, object]:
        study, runner, visit = self.study, self._runner, self._visit
        run, part, presenter = runner.run, runner.part, runner.presenter
        blocks, warnings = [], []
        for name, block in study.blocks.items():
            schedule = study.schedules.get(name)
            used = visit.used_runs(name)[-1:] if visit else []
            warnings += [
                f"{name}: {t}" for run in used if run.state == "done" for t in run.warnings
            ]
            blocks.append(
                {
                    "name": name,
                    "seconds": schedule.seconds if schedule else block.seconds,
                    "instruction": schedule.instruction if schedule else "",
                    "verdict": used[0].verdict if used and not study.blind else "",
                }
            )
        recording = None
        if run and part:
            # In a block's first moment its length is not set yet.
            remaining = (presenter or part).remaining
            planned = next(each["seconds"] for each in blocks if each["name"] == run.block)
            recording = {
                "block": run.block,
                "remaining": round(max(0.0, remaining)) if math.isfinite(remaining) else planned,
                "paused": part.paused,
                "waiting": bool(presenter and presenter.waiting),
            }
        return {
            "name": study.name,
            "blind": study.blind,
            "fields": study.fields,
            "session_fields": list(study.session_fields),
            "blocks": blocks,
            "visit": visit
            and shown_visit(self.dataset, visit)
            | {"bad": sorted(visit.bad), "notes": visit.notes[-3:]},
            "kept": what_was_kept(visit, visit.runs[-1]) if visit and visit.runs else "",
            "recording": recording,
            "starting": bool(self._wanted),
            "flowing": runner.flowing,
            "connected": bool(part),
            "warnings": warnings,
            "problems": [self._problem, self._source_problem, *runner.saver.failures],
        }


def _one_line(text: str) -> str:
    if len(line := " ".join(text.split())) > _LONGEST_NOTE:
        raise InputError(f"A note or a reason takes up to {_LONGEST_NOTE} characters. Shorten it.")
    return line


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
