"""A decoder's `trial` message and verdict, after each epoch or window."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from msgspec import Struct

from neuroverdict.base.errors import InputError
from neuroverdict.base.reasons import Reason
from neuroverdict.base.stream import Array
from neuroverdict.inference.messages import Message, Trial, Verdict
from neuroverdict.inference.stages.averages import Averages
from neuroverdict.inference.stages.stage import Lane, VerdictStage
from neuroverdict.models.decision.bad_channels import bad_channel_reasons
from neuroverdict.models.decision.decider import NO_EVIDENCE, UNFAMILIAR, WITHDRAWN
from neuroverdict.models.decoding.choice import Choice
from neuroverdict.models.decoding.decoder import DECODER
from neuroverdict.models.decoding.trials import trial_evidence
from neuroverdict.models.detection.markers import Markers, Selection, parse_markers
from neuroverdict.models.model import Model, decoder_of, ensemble_of, standing_notes
from neuroverdict.models.settings import Seconds
from neuroverdict.models.shortage import no_events
from neuroverdict.paradigms.schedule import is_stimulus
from neuroverdict.streaming.epochs import ANY_MARKER
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.segment import Segment

_RECENT_TRIALS = 6
"""The signal is compared with the training data over this many trials."""


class DecoderSettings(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """What a run may change of a decoder."""

    memory: Seconds = 3.0
    """The seconds of signal that the verdict on a state follows."""


class _DecoderStage(VerdictStage):
    """Scores each trial. Subclasses say what the verdict makes of the scores."""

    method = DECODER

    def __init__(
        self,
        front_end: FrontEnd,
        model: Model,
        markers: Sequence[str],
        selection: Selection | None = None,
    ) -> None:
        info = front_end.info
        self._model, self._base_models = model, ensemble_of(model).base_models
        decoder, first = decoder_of(model), self._base_models[0]
        assert decoder
        self._decoder, self._markers = decoder, markers
        self._evidence = evidence = trial_evidence(first.method, markers, front_end, live=True)
        super().__init__(
            [Lane(evidence.segmenter, evidence.tally, selection)], standing_notes(model)
        )
        self._stream_warnings = self._unfamiliar = first.stream_warnings(info)
        self._traits: deque[Array] = deque(maxlen=_RECENT_TRIALS)
        self._averages = Averages(DECODER, first.method.montage.names, info.sfreq)

    def take(self, segment: Segment, lane: int) -> Iterator[Message]:
        marker = segment.label if self._markers else None
        if marker is not None and marker not in self._markers and not is_stimulus(marker):
            return
        time, scores = segment.ready / self.info.sfreq, self._score(segment)
        known = self._probabilities(scores) if scores and not self._unfamiliar else {}
        yield Trial(
            stream_time=time,
            method=DECODER,
            marker=marker,
            label=_leader(known),
            probabilities=known,
            reason=None if known else segment.reason or UNFAMILIAR,
        )
        self._follow(segment, scores)
        yield self.verdict(time)
        if marker is not None:
            yield self._averages.add(segment)

    def _score(self, segment: Segment) -> list[float]:
        """Each base model's score, or none for a rejected trial."""
        if not self._evidence.take(segment):
            # Otherwise good trials from long ago would vouch for the next one that is accepted.
            if self._traits:
                self._traits.popleft()
            return []
        if check := self._base_models[0].distribution:
            self._traits.append(self._evidence.latest_traits)
            recent = np.add.reduce(self._traits) / len(self._traits)
            found = check.warnings(1, recent, np.empty(0), "training data")
            self._unfamiliar = self._stream_warnings + found
        return self._scores()

    def _scores(self) -> list[float]:
        row = self._evidence.features()[None]
        return [float(model.scorer(row[:, model.fitted.wanted])[0]) for model in self._base_models]

    def _probabilities(self, scores: Sequence[float], count: int = 1) -> dict[str, float]:
        found = self._decoder.probabilities(self._base_models, scores, count)
        return dict(zip(self._decoder.classes, found, strict=True))

    @abstractmethod
    def _follow(self, segment: Segment, scores: list[float]) -> None: ...

    def _warnings(self) -> list[str]:
        state, first = self._evidence.channel_state(), self._base_models[0]
        return self._unfamiliar + bad_channel_reasons(first.method, first.fitted, state)

    def _verdict(
        self,
        stream_time: float,
        probabilities: dict[str, float],
        score: float | None,
        positive: str,
        reason: str | None,
    ) -> Verdict:
        """It is decided if there is no `reason`, and no warning."""
        if warnings := self._warnings():
            reason = f"{UNFAMILIAR} " * bool(self._unfamiliar) + warnings[0]
        shown = {} if self._unfamiliar else probabilities
        return Verdict(
            stream_time=stream_time,
            method=DECODER,
            label=_leader(shown),
            positive=positive,
            probability=shown.get(positive),
            score=score,
            decided=reason is None,
            evidence=self.evidence(self.lanes),
            warnings=warnings,
            simulated=self._model.simulated or self.info.simulated,
            reason=reason,
            probabilities=shown,
        )


def _leader(probabilities: Mapping[str, float]) -> str | None:
    return max(probabilities, key=probabilities.__getitem__, default=None)


class _RecentStage(_DecoderStage):
    """The verdict follows the windows of the last `memory` seconds, or else the latest epoch."""

    def __init__(self, front_end: FrontEnd, model: Model, memory: float) -> None:
        decoder = decoder_of(model)
        super().__init__(front_end, model, decoder.markers if decoder else ())
        self._memory = round(memory * self.info.sfreq)
        self._recent: deque[tuple[int, list[float]]] = deque(maxlen=1 if self._markers else None)

    def _follow(self, segment: Segment, scores: list[float]) -> None:
        oldest = min(segment.stop - self._memory - 1, segment.start)
        while not self._markers and self._recent and self._recent[0][0] < oldest:
            self._recent.popleft()
        if scores:
            self._recent.append((segment.start, scores))

    def verdict(self, stream_time: float) -> Verdict:
        positive = self._decoder.classes[0]
        if not self._recent:
            stale = "The latest windows were all rejected."
            reason = stale if self._evidence.tally.accepted else NO_EVIDENCE
            return self._verdict(stream_time, {}, None, positive, reason)
        means = np.mean([scores for _, scores in self._recent], axis=0).tolist()
        reason = (
            "This is the latest epoch alone. Use --choose to add up the evidence."
            if self._markers
            else "A state can change at any time, so it is followed and never decided."
        )
        probabilities = self._probabilities(means, len(self._recent))
        return self._verdict(stream_time, probabilities, means[0], positive, reason)


class _ChoiceStage(_DecoderStage):
    """The verdict is the candidate that most likely is the target."""

    def __init__(self, front_end: FrontEnd, model: Model, choose: Markers) -> None:
        self._selection = selection = Selection.of_list(choose)
        super().__init__(front_end, model, selection.possible, selection)
        self._threshold = model.threshold
        self._chosen: str | None = None
        self._withdrawn = False
        assert self._decoder.choice
        self._choice = Choice(self._decoder.choice, selection.sides.named)

    def take(self, segment: Segment, lane: int) -> Iterator[Message]:
        if self._selection.admit(segment.label):
            self._choice.keep(self._selection.sides.named)
            yield from super().take(segment, lane)

    def missing_markers_error(self) -> Reason | None:
        unseen, counts = self.lanes[0].unseen, self.front_end.markers.counts
        return no_events(unseen, counts) if unseen else super().missing_markers_error()

    def _follow(self, segment: Segment, scores: list[float]) -> None:
        if scores and segment.label in self._choice.candidates:
            self._choice.add(segment.label, scores[0])
        leader, sure = self._choice.leader
        if self._chosen is not None and (leader != self._chosen or self._warnings()):
            self._chosen, self._withdrawn = None, True
        if (
            self._threshold
            and sure >= self._threshold
            and self._choice.ready
            and self._choice.responds
            and not self._warnings()
        ):
            self._chosen = leader

    def _reason(self) -> str | None:
        if self._chosen is not None:
            return None
        if not self._threshold:
            return "This decoder never decides."
        if self._withdrawn:
            return f"{WITHDRAWN} The leading candidate changed, or the signal failed."
        if not self._choice.ready:
            return f"A decision needs {self._choice.model.min_epochs} epochs of each candidate."
        if not self._choice.responds:
            return "No candidate has shown a clear response so far."
        return f"A decision needs a probability of {self._threshold:.0%}."

    def verdict(self, stream_time: float) -> Verdict:
        leader, sure = self._choice.leader
        if self._evidence.tally.accepted:
            odds = math.log(sure / max(1 - sure, 1e-300))
            verdict = self._verdict(
                stream_time, self._choice.probabilities, odds, leader, self._reason()
            )
        else:
            verdict = self._verdict(stream_time, {}, None, leader, NO_EVIDENCE)
        verdict.threshold = self._threshold
        return verdict


def check_choose(model: Model | None, choose: Markers | None, stop_when_decided: bool) -> None:
    """Refuse, before a device is opened, what a run cannot do with this model."""
    decoder = model and decoder_of(model)
    if choose is None:
        if decoder and stop_when_decided:
            raise InputError(
                "A decoder decides only with --choose, so --stop-when-decided would never stop. "
                "Name the candidates with --choose A,B,..., or use --duration."
            )
    elif not (decoder and decoder.choice):
        raise InputError(
            "--choose needs a decoder of epochs. Make one with `neuroverdict train-decoder`, "
            "without --windows, and give it as --model."
        )
    elif len(parse_markers(choose)) < 2:
        raise InputError(f"--choose takes two or more markers, as in 1,2,3, not {choose!r}.")
    elif ANY_MARKER in parse_markers(choose):
        raise InputError("--choose takes each candidate's own marker, not *. `inspect` lists them.")


def decoder_stage(
    front_end: FrontEnd, model: Model, choose: Markers | None, settings: DecoderSettings
) -> VerdictStage:
    """The stage that runs a decoder, for arguments that `check_choose` has passed."""
    if choose is None:
        return _RecentStage(front_end, model, settings.memory)
    return _ChoiceStage(front_end, model, choose)
