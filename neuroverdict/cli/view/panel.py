"""A run as a panel that is redrawn in place."""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from neuroverdict.base.output import RESEARCH_ONLY, printable
from neuroverdict.cli.view.state import RunState, choices_line, event_line, headline, recording_line
from neuroverdict.inference.messages import Message, Verdict
from neuroverdict.inference.presentation import wording

_BARS, _PLAIN_BARS = "▁▂▃▄▅▆▇█", "_.,-~=*#"
_STATE_STYLES = {"streaming": "green", "ready": "cyan", "ended": "bold", "interrupted": "bold"}
_MOST_COLUMNS = 200
_MOST_ROWS = 10
_LONGEST_NAME = 24


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def _levels(verdict: Verdict) -> dict[str, float]:
    """What is drawn over time, from 0 to 1. An e-value is drawn as a share of its threshold."""
    if verdict.probabilities:
        return verdict.probabilities
    if verdict.probability is not None:
        return {f"P({verdict.positive})": verdict.probability}
    if verdict.e_value is not None and verdict.threshold:
        return {"towards detection": wording.progress(verdict.e_value, verdict.threshold)}
    return {}


class _Panel:
    def __init__(self, awaited: str) -> None:
        self.state = RunState()
        self._awaited, self._event = awaited, ""
        self._levels: dict[str, deque[dict[str, float]]] = {}

    def show(self, message: Message) -> None:
        if isinstance(message, Verdict):
            levels = self._levels.setdefault(message.method, deque(maxlen=_MOST_COLUMNS))
            levels.append(_levels(message))
        self.state.add(message)
        self._event = event_line(message).strip() or self._event

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        bars = _PLAIN_BARS if options.ascii_only or options.legacy_windows else _BARS
        parts = self._parts(bars, options.max_width - 4)
        yield Panel(Group(*parts, Text(RESEARCH_ONLY, "dim")), title="neuroverdict")

    def _parts(self, bars: str, width: int) -> Iterator[RenderableType]:
        state = self.state
        if status := state.status:
            yield _text(headline(status), _STATE_STYLES.get(status.state, "bold red"))
            if recording := recording_line(status):
                yield _text(recording, "bold red")
        else:
            yield Text(f"Waiting for {self._awaited}...")
        if electrodes := state.electrodes():
            yield _text(electrodes, "yellow")
        for verdict in state.verdicts.values():
            yield _text(wording.describe(verdict), "bold green" if verdict.decided else "bold")
            if verdict.reason:
                yield _text(verdict.reason, "yellow" if verdict.label is None else "")
            if verdict.choices:
                yield _text(choices_line(verdict), "bold")
            if (levels := self._levels[verdict.method].copy())[-1]:
                yield _over_time(levels, bars, width)
        shares, peak = state.rhythms()
        if shares:
            yield Text("; ".join(filter(None, ("Share of the power in each band", peak))), "bold")
            length = min(50, width - 12)
            yield _rows(
                [(n, share, bars[-1] * round(length * share)) for n, share in shares.items()]
            )
        if self._event:
            yield _text(self._event)


def _over_time(levels: Sequence[dict[str, float]], bars: str, width: int) -> Table:
    """A row for each of the likeliest names, with as many of the latest verdicts as fit."""
    latest = levels[-1]
    likeliest = sorted(latest, key=lambda name: -latest[name])[:_MOST_ROWS]
    room = max(1, width - min(_LONGEST_NAME, max(map(len, likeliest))) - 6)
    recent = list(levels)[-room:]
    rows = []
    for name in filter(likeliest.__contains__, latest):
        steps = (bars[min(int(8 * each[name]), 7)] if name in each else " " for each in recent)
        rows.append((name, latest[name], "".join(steps)))
    return _rows(rows)


def _rows(rows: Sequence[tuple[str, float, str]]) -> Table:
    table = Table.grid(padding=(0, 1))
    table.add_column(no_wrap=True, max_width=_LONGEST_NAME)
    table.add_column(no_wrap=True, justify="right", width=4)
    table.add_column(no_wrap=True, overflow="crop", style="cyan")
    for name, share, drawn in rows:
        table.add_row(_text(name), wording.percent(share), drawn)
    return table


@contextmanager
def live_panel(awaited: str) -> Iterator[Callable[[Message], None]]:
    """Yield a function that updates the panel. The verdicts are printed below it at the end."""
    panel = _Panel(awaited)
    with ExitStack() as stack:
        stack.callback(panel.state.conclude)
        shared = sys.stderr.isatty()
        stack.enter_context(
            Live(panel, console=Console(), refresh_per_second=5, redirect_stderr=shared)
        )
        yield panel.show
