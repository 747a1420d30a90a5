"""A verdict over a whole run, in bounded memory."""

from typing import Literal, NamedTuple

from neuroverdict.inference.messages import Verdict

MOST_POINTS = 600


class Point(NamedTuple):
    """One verdict. The monitor's JSON holds these as lists, so new fields go at the end."""

    time: float
    value: float | None
    """In the history's `measure`. None without a label, as a curve would pass for one."""
    decided: bool
    accepted: int
    rejected: int
    probabilities: list[float | None]
    """A decoder's, in the order of the history's `names`. It may be shorter than they are."""


class VerdictHistory:
    """Keeps at most `MOST_POINTS` verdicts, which move apart evenly as the run goes on."""

    def __init__(self, verdict: Verdict) -> None:
        self.points: list[Point] = []
        self.measure: Literal["score", "probability", "e_value"] = "score"
        """The field that is followed. It is the score only while there has been nothing better."""
        self.names: list[str] = []
        """A decoder's classes or candidates."""
        self.first_decided: Verdict | None = None
        self.withdrawn = 0
        """How often a decision was withdrawn or changed."""
        self.latest = verdict
        self._spacing = 0.0
        self.add(verdict)

    def add(self, verdict: Verdict) -> None:
        """Take the next verdict of the same method."""
        before, self.latest, points = self.latest, verdict, self.points
        self.withdrawn += before.decided and not (verdict.decided and verdict.label == before.label)
        if verdict.decided and not self.first_decided:
            self.first_decided = verdict
        if self.measure == "score" and (verdict.probability, verdict.e_value) != (None, None):
            self.measure = "e_value" if verdict.probability is None else "probability"
            points[:] = [point._replace(value=None) for point in points]
        self.names += [name for name in verdict.probabilities if name not in self.names]
        if len(points) > 1 and points[-1].time - points[-2].time < self._spacing:
            points.pop()
        if len(points) >= MOST_POINTS:
            del points[1::2]
            self._spacing = (points[-1].time - points[0].time) / len(points)
        # Flicker's shares assume that some frequency is attended, so they need a label too.
        known = {} if verdict.label is None else verdict.probabilities
        shares = (known.get(name) for name in self.names)
        points.append(
            Point(
                verdict.stream_time,
                None if verdict.label is None else getattr(verdict, self.measure),
                verdict.decided,
                verdict.evidence.accepted,
                verdict.evidence.rejected,
                [share and round(share, 4) for share in shares],
            )
        )

    @property
    def drawable(self) -> bool:
        """Whether there was a label at any of the points."""
        return any(point.value is not None or any(point.probabilities) for point in self.points)

    @property
    def thresholds(self) -> list[float]:
        """The values at which a decision is made: one for each class, if `measure` serves both."""
        threshold = self.latest.threshold
        if threshold is None or not (self.names or self.measure != "score"):
            return []
        one_sided = self.names or self.measure == "e_value"
        return [threshold] if one_sided else [threshold, 1 - threshold]


def follow(histories: dict[str, VerdictHistory], verdict: Verdict) -> None:
    """Add a verdict to the history of its method, which it starts if there is none."""
    if verdict.method in histories:
        histories[verdict.method].add(verdict)
    else:
        histories[verdict.method] = VerdictHistory(verdict)
