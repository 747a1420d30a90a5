"""The operator's notes and marks, the presenter's pauses, and the spans that were marked bad."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from neuroverdict.base.stream import Event, Marker, is_remark
from neuroverdict.report.plot import Plot, ReportTable
from neuroverdict.stimuli.schedule import LATE, PAUSED, RESUMED
from neuroverdict.streaming.markers import is_bad_span

_MOST = 1000
_SENTENCES = {
    "note/": "Note: {}",
    "electrode/bad/": "{} was marked bad.",
    "electrode/good/": "{} was marked good again.",
    PAUSED: "The stimuli were paused.",
    RESUMED: "The stimuli went on.",
    LATE: "A stimulus began late.",
}


class Remarks:
    """Collects such markers from a stream, in bounded memory."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._remarks: list[Marker] = []
        self._frequent: list[Marker] = []
        """Bad spans and late stimuli are kept apart, so that they cannot crowd out a note."""
        self._omitted = 0

    def tap(self, events: Iterable[Event]) -> Iterator[Event]:
        """Yield `events` unchanged."""
        for event in events:
            if isinstance(event, Marker) and (event.label == LATE or is_bad_span(event)):
                self._add(event, self._frequent)
            elif isinstance(event, Marker) and is_remark(event.label):
                self._add(event, self._remarks)
            yield event

    def _add(self, marker: Marker, kept: list[Marker]) -> None:
        last = kept[-1] if kept and kept[-1].label == marker.label and marker.duration else None
        if last and last.sample <= marker.sample <= last.sample + last.duration + 1:
            joined = marker.sample + marker.duration - last.sample
            kept[-1] = replace(last, duration=max(last.duration, joined))
        elif len(kept) < _MOST:
            kept.append(marker)
        else:
            self._omitted += 1

    def plots(self) -> Iterator[Plot]:
        """A table of them in order of time, if there are any."""
        markers = sorted((*self._remarks, *self._frequent), key=lambda marker: marker.sample)
        if rows := [(self._time(marker), self._sentence(marker)) for marker in markers]:
            caption = f"A further {self._omitted:,} are not listed." if self._omitted else ""
            yield Plot("Notes and marks", caption, table=ReportTable((), rows))

    def _time(self, marker: Marker) -> str:
        minutes, seconds = divmod(round(max(marker.sample, 0) / self._sfreq, 1), 60)
        return f"{minutes:.0f} min {seconds:.1f} s".removeprefix("0 min ")

    def _sentence(self, marker: Marker) -> str:
        if is_bad_span(marker):
            return f"{marker.duration / self._sfreq:.1f} s were marked as {marker.label}."
        start = next(filter(marker.label.startswith, _SENTENCES), "")
        return _SENTENCES.get(start, "{}").format(marker.label.removeprefix(start))
