"""How a presenter knows that its markers are being recorded, and how it ends that recording.

A connection to the marker stream proves little. `inspect` and a run that is then refused connect
too, and liblsl notices that they have left only when it next sends to them. So two small LSL
streams go with the marker stream NAME:

- `NAME-listener` comes from each run, and says whether its samples are flowing.
- `NAME-presenter` comes from the presenter. Whatever in this package reads the markers connects to
  it first, which tells the presenter to wait for a listener's word. Any other program is taken to
  be recording once it connects to the markers. A text on this stream ends the run.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Literal, get_args

from neuroverdict.acquisition.live.inlet import Inlet
from neuroverdict.acquisition.live.liblsl import load_pylsl, marker_outlet
from neuroverdict.acquisition.source import Source, SourceOptions
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Chunk, Event

LINK_TYPE = "StimulusLink"
LINGER_SECONDS = 0.3
"""liblsl sends from a thread of its own, and drops what is unsent when an outlet closes."""
_BEAT = 0.2
_SILENCE = 5.0
"""A run that has said nothing for so many seconds is frozen, or cut off by the network."""
_BYSTANDER = 15.0
"""A program that stays on `NAME-presenter` so long without a word records every stream in reach."""

State = Literal["absent", "stalled", "streaming", "ended", "enough"]
"""`ended` is a run that came to its planned end. One that died or was interrupted is `absent`.

`enough` is one that ended because it has all the epochs that it needs, which ends the stimuli too.
"""
_FIRST_HEARD: tuple[State, ...] = ("enough", "streaming", "stalled")
"""Of several runs, one in these states speaks for all."""
_STATES: dict[bytes, State] = {state.encode(): state for state in get_args(State)}


class _Announced(Source):
    """A source that says on LSL whether its samples are being taken."""

    def __init__(self, source: Source, outlet: Any, has_enough: Callable[[], bool]) -> None:
        self._source, self._outlet, self._has_enough = source, outlet, has_enough
        self.info, self.live = source.info, source.live

    def events(self) -> Iterator[Event]:
        state, said = "stalled", -math.inf
        for event in self._source.events():
            # The event is handed over first, so that `streaming` means a sample has been recorded.
            yield event
            if isinstance(event, Chunk):
                state = "streaming"
            elif isinstance(event, Notice) and event.kind == "stalled":
                state = "stalled"
            if (now := time.monotonic()) - said >= _BEAT and not self._has_enough():
                self._outlet.push_sample([state])
                said = now

    def wake_after(self, n_samples: int) -> None:
        self._source.wake_after(n_samples)

    def end_acquisition(self) -> bool:
        """The presenter hears of `enough` while its markers are still taken, or it would pause."""
        if self._has_enough() and self._outlet.have_consumers():
            self._outlet.push_sample(["enough"])
            time.sleep(LINGER_SECONDS)
        return self._source.end_acquisition()

    def close(self) -> None:
        self._source.close()


@contextmanager
def announced(
    source: Source, options: SourceOptions, stop: threading.Event, has_enough: Callable[[], bool]
) -> Iterator[Source]:
    """Yield `source`, which now lets the presenter of its `--markers` begin while it is read.

    Enter this once nothing can refuse the run any more. `stop` is set if the run is interrupted.
    """
    if not options.markers:
        yield source
        return
    name = f"{options.markers.partition(':')[2]}-listener"
    outlet = marker_outlet(name, local=options.local, kind=LINK_TYPE)
    yield _Announced(source, outlet, has_enough)
    # The presenter hangs up once it has heard of a planned end.
    deadline = time.monotonic() + _SILENCE
    while not stop.is_set() and outlet.have_consumers() and time.monotonic() < deadline:
        outlet.push_sample(["enough" if has_enough() else "ended"])
        time.sleep(_BEAT / 4)


@dataclass
class _Run:
    inlet: Inlet | None
    heard: float
    state: State = "absent"

    def listen(self) -> State:
        """Take what the run has said since the last call."""
        try:
            if self.inlet and len(rows := self.inlet.pull(0.0, 100)[0]):
                self.state, self.heard = _STATES.get(bytes(rows[-1, 0]), "absent"), time.monotonic()
        except ConnectionError:
            self.inlet, self.state = None, "absent"
        if self.state in ("ended", "enough"):
            self.inlet = None
        elif time.monotonic() - self.heard > _SILENCE:
            return "absent"
        return self.state


class Link:
    """The presenter's end: its marker outlet, and what it knows of those who listen."""

    def __init__(self, name: str, local: bool) -> None:
        self._pylsl = load_pylsl(local)
        # It comes first, so that whoever finds the markers finds this too.
        self._presenter = marker_outlet(f"{name}-presenter", local=local, kind=LINK_TYPE)
        self.markers = marker_outlet(name, local=local)
        spellings = name, f"neuroverdict-{name}", "markers"
        self._names = {f"{spelling}-listener".lower() for spelling in spellings}
        self._runs: dict[str, _Run] = {}
        self._state: State | None = None
        self._greeted = self._begun = False
        self._greeted_at = math.inf
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="listeners", daemon=True)
        self._thread.start()

    def state(self) -> State:
        """Whether the markers are being recorded now. It never waits."""
        heard = self.markers.have_consumers()
        if self._state is not None:
            state = "absent" if self._state == "streaming" and not heard else self._state
        elif self._foreign():
            state = "streaming" if heard else "ended"
        else:
            state = "absent"
        self._begun |= state == "streaming"
        return state

    def send(self, label: str, stamp: float) -> bool:
        """Send a marker with its LSL time, and return whether anything listens."""
        self.markers.push_sample([label], stamp)
        return bool(self.markers.have_consumers())

    def end_runs(self) -> None:
        """Make every run that takes these markers end, once the last of them has reached it."""
        time.sleep(LINGER_SECONDS)
        self._presenter.push_sample(["end"])

    def close(self) -> None:
        """Stop watching, and give what was sent the time to leave."""
        self._closed.set()
        time.sleep(LINGER_SECONDS)
        self._thread.join()

    def _foreign(self) -> bool:
        if not self._begun:
            present = self._presenter.have_consumers()
            self._greeted |= present
            self._greeted_at = min(self._greeted_at, time.monotonic()) if present else math.inf
        return not self._greeted or time.monotonic() - self._greeted_at > _BYSTANDER

    def _watch(self) -> None:
        resolver = self._pylsl.ContinuousResolver("type", LINK_TYPE, forget_after=_SILENCE)
        while not self._closed.wait(_BEAT / 2):
            if not self._begun:
                self._foreign()
                self._presenter.push_sample([""])  # Sending shows liblsl who has left.
            for stream in resolver.results():
                if stream.name().lower() in self._names and stream.uid() not in self._runs:
                    with suppress(ConnectionError):
                        inlet = Inlet(self._pylsl, stream, 1).open()
                        self._runs[stream.uid()] = _Run(inlet, time.monotonic())
            if states := [run.listen() for run in self._runs.values()]:
                self._state = next((s for s in _FIRST_HEARD if s in states), states[-1])
