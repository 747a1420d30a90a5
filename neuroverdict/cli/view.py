"""A run in the terminal: a live panel, or one line a verdict where output is redirected."""

import re
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from neuroverdict.base.errors import listed
from neuroverdict.base.output import RESEARCH_ONLY, printable
from neuroverdict.cli.console import say, say_json, warn
from neuroverdict.inference.messages import Epoch, Features, Message, Status, Verdict

_BARS, _PLAIN_BARS = "▁▂▃▄▅▆▇█", "_.,-~=*#"
# A warning returns with other figures and lists, and is then not shown again.
_CHANGING = re.compile(r"\b[\d.]+\b|were rejected: (?!their).*|markers seen are.*")
_STATE_STYLES = {"streaming": "green", "ready": "cyan", "ended": "bold", "interrupted": "bold"}


def describe(verdict: Verdict) -> str:
    evidence = verdict.evidence
    parts = [verdict.label or "no evidence yet", "decided" if verdict.decided else "undecided"]
    if verdict.probability is not None:
        parts.append(f"P({verdict.positive}) = {verdict.probability:.3f}")
    elif verdict.e_value is not None:
        parts.append(f"e-value {verdict.e_value:.3g}")
    elif verdict.score is not None:
        parts.append(f"score {verdict.score:+.3f}")
    parts += [f"{name} about {value:.3g}" for name, value in verdict.estimates.items()]
    parts.append(f"{evidence.accepted} accepted, {evidence.rejected} rejected")
    return printable(", ".join(parts))


def _line(message: Message) -> str | None:
    if isinstance(message, Verdict):
        lead = "Final verdict" if message.final else f"{message.stream_time:8.1f} s"
        simulated = " (simulated)" if message.simulated else ""
        return f"{lead}  {printable(message.method)}: {describe(message)}{simulated}"
    if isinstance(message, Epoch) and message.method is None:
        fate = message.reason or f"{message.count} in the average"
        return printable(f"{message.stream_time:8.1f} s  epoch {message.label}: {fate}")
    if isinstance(message, Features) and message.welch:
        power = message.welch.power.mean(axis=0)
        peak = f"peaks at {message.welch.freqs[power.argmax()]:g} Hz" if power.any() else "is empty"
        fault = f" ({message.fault})" if message.fault else ""
        return printable(f"{message.stream_time:8.1f} s  the spectrum {peak}{fault}")
    return None


def _headline(status: Status) -> str:
    parts = [
        f"{status.state.upper()}  {status.source}{' (simulated)' if status.simulated else ''}",
        f"{status.stream_time:.0f} s",
        f"{status.samples.lost} samples lost",
    ]
    for what, reasons in (("gaps", status.gaps), ("markers lost", status.lost_markers)):
        parts += [f"{sum(reasons.values())} {what} ({', '.join(reasons)})"] if reasons else []
    parts += [f"{status.lag_ms / 1000:.1f} s behind"] if status.lag_ms >= 500 else []
    parts += [f"publishing on {status.endpoint}"] if status.endpoint else []
    return printable(", ".join(parts))


class _Panel:
    def __init__(self, awaited: str, bars: str) -> None:
        self._awaited, self._bars = awaited, bars
        self.status: Status | None = None
        self.verdicts: dict[str, Verdict] = {}
        self.course: deque[float] = deque(maxlen=60)
        self.other = ""

    def show(self, message: Message) -> None:
        if isinstance(message, Status):
            self.status = message
        elif isinstance(message, Verdict):
            self.verdicts = self.verdicts | {message.method: message}
            if message.probability is not None:
                self.course.append(message.probability)
        else:
            self.other = _line(message) or self.other

    def __rich__(self) -> Panel:
        status = self.status
        lines = [Text(f"Waiting for {self._awaited}...")]
        if status:
            lines = [Text(_headline(status), _STATE_STYLES.get(status.state, "bold red"))]
            if poor := [
                f"{c.name} {c.quality}" for c in status.channels if c.quality not in ("good", None)
            ]:
                lines.append(Text(printable(f"Channels: {listed(poor, 8)}"), "yellow"))
        for verdict in self.verdicts.values():
            text = f"{printable(verdict.method)}: {describe(verdict)}"
            text += " (simulated)" if verdict.simulated else ""
            lines.append(Text(text, "bold green" if verdict.decided else "bold"))
        if course := self.course.copy():
            lines.append(Text("".join(self._bars[min(int(p * 8), 7)] for p in course), "cyan"))
        lines += [Text(self.other.strip())] if self.other else []
        return Panel(Text("\n").join([*lines, Text(RESEARCH_ONLY, "dim")]), title="neuroverdict")


@contextmanager
def viewer(as_json: bool, awaited: str) -> Iterator[Callable[[Message], None]]:
    """Yield a function that shows a message. Each warning goes to standard error once."""
    warned: set[str] = set()
    with _output(as_json, awaited) as show:

        def view(message: Message) -> None:
            show(message)
            for text in message.warnings if isinstance(message, Status | Verdict) else ():
                if (gist := _CHANGING.sub("", text)) not in warned:
                    warned.add(gist)
                    warn(text)

        yield view


@contextmanager
def _output(as_json: bool, awaited: str) -> Iterator[Callable[[Message], None]]:
    if as_json:
        yield say_json
    elif sys.stdout.isatty():
        console = Console()
        panel = _Panel(awaited, _PLAIN_BARS if console.options.ascii_only else _BARS)
        with Live(
            panel, console=console, refresh_per_second=5, redirect_stderr=sys.stderr.isatty()
        ):
            yield panel.show
        for verdict in panel.verdicts.values():
            say(_line(verdict) or "")
    else:
        states: list[str] = []

        def show(message: Message) -> None:
            if isinstance(message, Status) and [message.state] != states:
                say(_headline(message) if states else f"{RESEARCH_ONLY}\n{_headline(message)}")
                states[:] = [message.state]
            elif line := _line(message):
                say(line)

        yield show
