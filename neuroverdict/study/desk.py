"""The operator's desk: what the study's page shows, and what its buttons do."""

import math
import threading
import time
from typing import Any, Literal

import msgspec

from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.inference import wire
from neuroverdict.inference.messages import LAST_STATES, Message, Status, Trial, Verdict
from neuroverdict.inference.run import run as run_stream
from neuroverdict.inference.subscriber import Subscriber
from neuroverdict.models.model import standing_notes
from neuroverdict.monitor.panels import View
from neuroverdict.monitor.relay import Relay
from neuroverdict.study.dataset import Visit
from neuroverdict.study.protocol import explained
from neuroverdict.study.runner import Runner

_LONGEST_NOTE = 200


class Action(msgspec.Struct, forbid_unknown_fields=True):
    """What a button sends. `text` is the id, the block, the electrode or the note."""

    do: Literal[
        "enter", "finish", "start", "skip", "pause", "resume", "stop", "bad", "good", "note"
    ]
    text: str = ""
    session: str = ""
    fields: dict[str, str] = {}


class Desk(Relay):
    """The monitor's relay, with the study's state. If the study is blind, no verdict enters it."""

    def __init__(self, runner: Runner) -> None:
        super().__init__(runner.study.source)
        self._runner, self.study, self.dataset = runner, runner.study, runner.dataset
        last = max(self.dataset.visits.values(), key=lambda visit: visit.logged, default=None)
        self._visit = last if last and not last.finished else None
        self._wanted = ""
        """The block that is starting or being recorded."""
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
                    self._runner.record(self._visit, self._wanted, **watched)
                except (InputError, SourceLostError) as error:
                    self._problem = f"{self._wanted}: {explained(error)}"
                self._wanted = ""
            try:
                self._changed = False
                part = self._runner.next_part(self._visit)
                self._source_problem = ""
                part.on_event = self._end_fitting_if_asked
                run_stream(part.opened(), **watched)
            except (InputError, SourceLostError) as error:
                self._source_problem, self._runner.part = explained(error), None
                time.sleep(1)

    def _end_fitting_if_asked(self) -> None:
        if (self._wanted or self._changed) and self._runner.part:
            self._runner.part.end_acquisition()

    def _subscribe(self, message: Message) -> None:
        def follow(endpoint: str) -> None:
            topics = (*wire.ALL_TOPICS, wire.DISPLAY)
            with Subscriber(endpoint, topics=topics) as subscriber:
                while self._following == endpoint:
                    if heard := subscriber.receive(0.1):
                        self.add(heard)

        if isinstance(message, Status) and message.seq == 1:
            self._following = str(message.endpoint)
            threading.Thread(target=follow, args=(self._following,), daemon=True).start()

    def act(self, action: Action) -> None:
        """Do what the operator asked, or raise `InputError` to say why that cannot be."""
        with self.dataset.lock:
            if self._wanted and action.do in ("enter", "finish", "start", "skip"):
                raise InputError("A block is being recorded. Stop it first.")
            if action.do == "enter":
                self._visit = self.dataset.visit(action.text, action.session, action.fields)
                self._problem, self._changed = "", True
            elif not (visit := self._visit):
                raise InputError("Enter the participant first.")
            elif action.do in ("pause", "resume", "stop"):
                if not (self._runner.run and (part := self._runner.part)):
                    raise InputError("No block is being recorded.")
                if action.do == "resume" and (presenter := self._runner.presenter):
                    presenter.resume()
                part.paused = action.do == "pause"
                if action.do == "stop":
                    self._runner.stop.set()
            elif action.do in ("start", "skip"):
                self._choose_block(visit, action)
            elif action.do == "finish":
                self._visit, self._problem, self._changed = None, "", True
                if visit.stem in self.dataset.visits:
                    self._runner.finish(visit)
            else:
                self._remark(visit, action)

    def _choose_block(self, visit: Visit, action: Action) -> None:
        if action.text not in self.study.blocks:
            raise InputError(f"The study has no block '{action.text}'.")
        if action.do == "skip":
            visit.skipped.add(action.text)
            self.dataset.log(visit)
        elif not (self._runner.part and self._runner.part.flowing):
            raise InputError("No signal is coming. Check the device and its connection.")
        else:
            self._wanted, self._problem = action.text, ""

    def _remark(self, visit: Visit, action: Action) -> None:
        part, run = self._runner.part, self._runner.run
        if action.do == "note":
            if not 0 < len(text := " ".join(action.text.split())) <= _LONGEST_NOTE:
                raise InputError(f"A note takes 1 to {_LONGEST_NOTE} characters.")
            label, when = f"note/{text}", time.strftime("%Y-%m-%d %H:%M:%S")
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
        self.dataset.log(visit)

    def changes(self, view: View, seen: dict[str, object]) -> dict[str, object]:
        changed = super().changes(view, seen)
        with self.dataset.lock:
            if seen.get("study") != (state := self._state()):
                seen["study"] = changed["study"] = state
            if seen.get("visits") != self.dataset.version:
                seen["visits"] = self.dataset.version
                changed["visits"] = [self._shown(visit) for visit in self.dataset.visits.values()]
        return changed

    def _shown(self, visit: Visit) -> dict[str, object]:
        """A line in the list of who has done which block."""
        report = self.dataset.report_path(visit)
        return {
            "subject": visit.subject,
            "session": visit.session,
            "fields": visit.fields,
            "states": [visit.state(name) for name in self.study.blocks],
            "saving": not all(run.saved or run.state == "recording" for run in visit.runs),
            "report": "/".join(report.parts[-2:]) if report.exists() else None,
        }

    def _state(self) -> dict[str, object]:
        study, runner, visit = self.study, self._runner, self._visit
        run, part, presenter = runner.run, runner.part, runner.presenter
        blocks, warnings = [], []
        for name, block in study.blocks.items():
            schedule = study.schedules.get(name)
            runs = [run for run in visit.runs if run.block == name] if visit else []
            warnings += [f"{name}: {text}" for run in runs[-1:] for text in run.warnings]
            blocks.append(
                {
                    "name": name,
                    "seconds": schedule.seconds if schedule else block.seconds,
                    "instruction": schedule.instruction if schedule else "",
                    "runs": len(runs),
                    "verdict": runs[-1].verdict if runs and not study.blind else "",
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
            "blocks": blocks,
            "visit": visit
            and self._shown(visit) | {"bad": sorted(visit.bad), "notes": visit.notes[-3:]},
            "recording": recording,
            "starting": bool(self._wanted),
            "flowing": bool(part and part.flowing),
            "connected": bool(part),
            "warnings": [text for text in warnings if text != self._problem],
            "problems": [self._problem, self._source_problem, *runner.failures],
        }
