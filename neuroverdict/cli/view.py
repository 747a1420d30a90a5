"""A run in the terminal: a live panel or, where output is redirected, one line a verdict."""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

import numpy as np
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from neuroverdict.base.errors import counted, listed
from neuroverdict.base.output import RESEARCH_ONLY, printable
from neuroverdict.cli.console import results, say, say_json, warn
from neuroverdict.inference import rhythms, wording
from neuroverdict.inference.measure_history import MeasureHistory, MeasureRow, still_needed
from neuroverdict.inference.messages import (
    LAST_STATES,
    Epoch,
    Features,
    Message,
    Status,
    Trial,
    Verdict,
    warnings_by_key,
)

# The spectrum of fewer windows than these seconds hold has peaks by chance.
_SECONDS_FOR_A_PEAK = 5.0
_LATE_MS = 500
_SUMMARY_SECONDS = 5
_BARS, _PLAIN_BARS = "▁▂▃▄▅▆▇█", "_.,-~=*#"
_STATE_STYLES = {"streaming": "green", "ready": "cyan", "ended": "bold", "interrupted": "bold"}
_MOST_COLUMNS = 200
_MOST_ROWS = 10
_LONGEST_NAME = 24


class RunState:
    """The latest message of each kind."""

    def __init__(self) -> None:
        self.status: Status | None = None
        self.verdicts: dict[str, Verdict] = {}
        self.features: Features | None = None
        self.measures = MeasureHistory()

    def add(self, message: Message) -> None:
        """Safe while another thread draws, as nothing is changed in place."""
        if isinstance(message, Status):
            self.status = message
        elif isinstance(message, Verdict):
            self.verdicts = self.verdicts | {message.method: message}
        elif isinstance(message, Features) and (message.welch or message.bandpower):
            self.features = message
        self.measures.add(message)

    def electrodes(self) -> str:
        """A line that names the poor electrodes, or nothing."""
        poor = wording.poor_electrodes(self.status) if self.status else {}
        named = listed([f"{name} ({quality})" for name, quality in poor.items()], 8)
        return f"Check the electrodes: {named}" if poor else ""

    def rhythms(self) -> tuple[dict[str, float], str]:
        """Each band's share of the power, and a phrase on the alpha peak, which may be empty.

        Poor electrodes are left out, unless there are no others.
        """
        features = self.features
        if not features:
            return {}, ""
        poor = wording.poor_electrodes(self.status) if self.status else {}
        rows = [row for row, name in enumerate(features.channels) if name not in poor]
        rows = rows or list(range(len(features.channels)))
        powers, welch, phrase = features.bandpower, features.welch, ""
        if welch and len(welch.freqs) > 1:
            freqs, names = np.array(welch.freqs), [features.channels[row] for row in rows]
            powers = rhythms.band_powers(freqs, welch.power)
            if features.stream_time >= _SECONDS_FOR_A_PEAK and "alpha" in powers.bands:
                peak = rhythms.alpha_peak(freqs, welch.power[rows], names)
                phrase = f"alpha peak at {peak:.1f} Hz" if peak else "no clear alpha peak"
        return rhythms.band_shares(powers, rows) if powers else {}, phrase

    def conclude(self) -> None:
        """Print the measures, the warnings that still stand, and each verdict with its reason."""
        for row in self.measures.rows():
            say(printable(f"Measured  {row.describe()}"))
        verdicts = self.verdicts.values()
        if not verdicts:
            return
        of_run = self.status.warnings if self.status else []
        for text in wording.standing_warnings(of_run, verdicts):
            say(f"Warning: {text}")
        for verdict in verdicts:
            if verdict.choices:
                say(printable(choices_line(verdict)))
            say(printable(verdict_line(verdict, with_reason=True)))


def verdict_line(verdict: Verdict, with_reason: bool) -> str:
    """A verdict after its time, or after the words `Final verdict`."""
    lead = "Final verdict" if verdict.final else clock(verdict)
    reason = f". {verdict.reason}" if with_reason and verdict.reason else ""
    return f"{lead}  {verdict.describe()}{reason}"


def choices_line(verdict: Verdict) -> str:
    """The choices that have ended, with a question mark on each that was not decided."""
    chosen = (f"{each.label or ''}{'' if each.decided else '?'}" for each in verdict.choices)
    return f"Chosen so far: {' '.join(chosen)}"


def clock(message: Message) -> str:
    """A message's time, padded so that lines align."""
    return f"{message.stream_time:8.1f} s"


def event_line(message: Message) -> str:
    """A line for a decoder's trial or for an epoch that was asked for. Otherwise nothing."""
    if isinstance(message, Trial):
        return f"{clock(message)}  {message.describe()}"
    if isinstance(message, Epoch) and message.was_asked_for:
        fate = f"{counted(message.count, 'epochs')} in the average"
        fate = f"rejected ({message.reason})" if message.reason else fate
        parts = [f"epoch {message.label}: {fate}", *(m.describe() for m in message.measures)]
        parts += [f"difference in {measure.describe()}" for measure in message.difference]
        parts.append(still_needed(message.remaining))
        return f"{clock(message)}  {'; '.join(filter(None, parts))}"
    return ""


def recording_line(status: Status) -> str:
    """A line that names the file being recorded, or nothing."""
    going = status.recording and status.state not in LAST_STATES
    return f"RECORDING to {status.recording}" if going else ""


def headline(status: Status) -> str:
    """The state of a run, its source and its losses."""
    parts = [
        f"{status.state.upper()}  {status.source}{' (simulated)' if status.simulated else ''}",
        f"{status.stream_time:.0f} s",
        f"{status.samples.lost} samples lost",
    ]
    for what, reasons in (("gaps", status.gaps), ("markers lost", status.lost_markers)):
        if reasons:
            parts.append(f"{sum(reasons.values())} {what} ({', '.join(reasons)})")
    if status.lag_ms >= _LATE_MS:
        parts.append(f"{status.lag_ms / 1000:.1f} s behind")
    if status.mains:
        parts.append(f"{status.mains:g} Hz mains")
    if status.endpoint:
        parts.append(f"publishing on {status.endpoint}")
    return ", ".join(parts)


class _Lines:
    """A line for each verdict, trial and epoch. What seldom changes is said only when it does."""

    def __init__(self) -> None:
        self.state = RunState()
        self._said: dict[str, object] = {"electrodes": "", "period": 0}

    def _is_news(self, subject: str, value: object) -> bool:
        news = self._said.get(subject) != value
        self._said[subject] = value
        return news

    def show(self, message: Message) -> None:
        for line in self._lines(message):
            say(printable(line))

    def close(self) -> None:
        """Print the final measures and verdicts, which are the last lines."""
        verdicts = self.state.verdicts.values()
        if not verdicts or any(verdict.final for verdict in verdicts):
            self.state.conclude()

    def _lines(self, message: Message) -> Iterator[str]:
        first = not self.state.status
        self.state.add(message)
        if isinstance(message, Status):
            if first:
                yield RESEARCH_ONLY
            period = message.stream_time // _SUMMARY_SECONDS
            if self._is_news("period", period) or message.state in LAST_STATES:
                yield from self._summary(message)
            if self._is_news("state", message.state):
                yield headline(message)
            recording = recording_line(message)
            if self._is_news("recording", recording) and recording:
                yield recording
        elif not isinstance(message, Verdict):
            yield from filter(None, [event_line(message)])
        elif not message.final:
            if message.choices and self._is_news("choices", message.choices):
                yield f"{clock(message)}  {choices_line(message)}"
            reason = message.reason_kind or message.reason
            yield verdict_line(message, self._is_news(f"reason of {message.method}", reason))

    def _summary(self, status: Status) -> Iterator[str]:
        electrodes, features = self.state.electrodes(), self.state.features
        if self._is_news("electrodes", electrodes):
            yield f"{clock(status)}  {electrodes or 'All electrodes are good again.'}"
        if features and self._is_news("features", features.stream_time):
            shares, peak = self.state.rhythms()
            bands = ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
            text = f"band power: {bands}" if bands else "no band power, as no channel is usable"
            yield f"{clock(features)}  {text}{f'; {peak}' if peak and bands else ''}"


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


class RunPanel:
    """A run as a panel that is redrawn in place."""

    def __init__(self, awaited: str) -> None:
        self.state = RunState()
        self._awaited, self._event = awaited, ""
        self._levels: dict[str, deque[dict[str, float]]] = {}

    def show(self, message: Message) -> None:
        if isinstance(message, Verdict):
            levels = self._levels.setdefault(message.method, deque(maxlen=_MOST_COLUMNS))
            levels.append(_levels(message))
        self.state.add(message)
        # The measures have a table of their own.
        self._event = event_line(message).strip().partition("; ")[0] or self._event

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
            yield _text(verdict.describe(), "bold green" if verdict.decided else "bold")
            if verdict.reason:
                yield _text(verdict.reason, "yellow" if verdict.label is None else "")
            if verdict.choices:
                yield _text(choices_line(verdict), "bold")
            levels = self._levels[verdict.method].copy()
            if levels[-1]:
                yield _over_time(levels, bars, width)
        if rows := state.measures.rows():
            yield _measures(rows)
        if progress := state.measures.progress():
            yield _text(f"Until the stop: {progress}", "bold")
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


def _measures(rows: Sequence[MeasureRow]) -> Table:
    header = "Condition", "Measure", "Epochs", "Amplitude ± SME", "Latency ± SE"
    table = Table(*header, box=None, pad_edge=False)
    for row in rows[:_MOST_ROWS]:
        table.add_row(*(_text(str(cell)) for cell in row))
    return table


def _rows(rows: Sequence[tuple[str, float, str]]) -> Table:
    table = Table.grid(padding=(0, 1))
    table.add_column(no_wrap=True, max_width=_LONGEST_NAME)
    table.add_column(no_wrap=True, justify="right", width=4)
    table.add_column(no_wrap=True, overflow="crop", style="cyan")
    for name, share, drawn in rows:
        table.add_row(_text(name), wording.percent(share), drawn)
    return table


@contextmanager
def viewer(as_json: bool, awaited: str, lines: bool = True) -> Iterator[Callable[[Message], None]]:
    """Yield a function that shows a message. Each warning goes to standard error once.

    `awaited` names what the panel waits for until the first message, such as `the source`.
    Without `lines`, nothing is written to redirected output.
    """
    warned: set[str] = set()
    one_screen = not as_json and results().isatty() and sys.stderr.isatty()
    with _output(as_json, awaited, lines) as show:

        def view(message: Message) -> None:
            repeated = one_screen and _closes_with_verdict(message)
            if isinstance(message, Status | Verdict) and not repeated:
                for key, text in warnings_by_key(message).items():
                    if key not in warned:
                        warned.add(key)
                        warn(text)
            show(message)

        yield view


def _closes_with_verdict(message: Message) -> bool:
    """Whether its warnings are about to be printed beside the final verdict anyway."""
    if isinstance(message, Status):
        return message.state in LAST_STATES and bool(message.methods)
    return isinstance(message, Verdict) and message.final


@contextmanager
def _output(as_json: bool, awaited: str, lines: bool) -> Iterator[Callable[[Message], None]]:
    if as_json:
        yield say_json
    elif results().isatty():
        panel = RunPanel(awaited)
        console, shared = Console(file=results()), sys.stderr.isatty()
        try:
            with Live(panel, console=console, refresh_per_second=5, redirect_stderr=shared):
                yield panel.show
        finally:
            panel.state.conclude()  # The verdicts are printed below the panel.
    elif lines:
        with closing(_Lines()) as printed:
            yield printed.show
    else:
        yield lambda _: None
