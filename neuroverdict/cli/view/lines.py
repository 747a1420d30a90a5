"""A run as lines of text, for a file or a pipe."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from neuroverdict.base.output import RESEARCH_ONLY, printable
from neuroverdict.cli.console import say
from neuroverdict.cli.view.state import (
    RunState,
    choices_line,
    clock,
    event_line,
    headline,
    recording_line,
    verdict_line,
)
from neuroverdict.inference.messages import LAST_STATES, Message, Status, Verdict
from neuroverdict.inference.presentation.wording import gist

_SUMMARY_SECONDS = 5


class _Lines:
    """A line for each verdict, trial and epoch. What seldom changes is said only when it does."""

    def __init__(self) -> None:
        self.state = RunState()
        self._said: dict[str, object] = {"electrodes": "", "period": 0}

    def _is_news(self, subject: str, value: object) -> bool:
        news = self._said.get(subject) != value
        self._said[subject] = value
        return news

    def of(self, message: Message) -> Iterator[str]:
        first = not self.state.status
        self.state.add(message)
        if isinstance(message, Status):
            yield from [RESEARCH_ONLY] if first else []
            period = message.stream_time // _SUMMARY_SECONDS
            if self._is_news("period", period) or message.state in LAST_STATES:
                yield from self._summary(message)
            if self._is_news("state", message.state):
                yield headline(message)
            if self._is_news("recording", recording := recording_line(message)) and recording:
                yield recording
        elif not isinstance(message, Verdict):
            yield from filter(None, [event_line(message)])
        elif not message.final:
            if message.choices and self._is_news("choices", message.choices):
                yield f"{clock(message)}  {choices_line(message)}"
            reason = gist(message.reason or "", message.reason_kind)
            yield verdict_line(message, self._is_news(f"reason of {message.method}", reason))

    def _summary(self, status: Status) -> Iterator[str]:
        if self._is_news("electrodes", electrodes := self.state.electrodes()):
            yield f"{clock(status)}  {electrodes or 'All electrodes are good again.'}"
        if (features := self.state.features) and self._is_news("features", features.stream_time):
            shares, peak = self.state.rhythms()
            bands = ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
            text = f"band power: {bands}" if bands else "no band power, as no channel is usable"
            yield f"{clock(features)}  {text}{f'; {peak}' if peak and bands else ''}"


@contextmanager
def printed_lines() -> Iterator[Callable[[Message], None]]:
    """Yield a function that prints a message. The final verdicts are the last lines."""
    lines = _Lines()

    def show(message: Message) -> None:
        for line in lines.of(message):
            say(printable(line))

    try:
        yield show
    finally:
        if any(verdict.final for verdict in lines.state.verdicts.values()):
            lines.state.conclude()
