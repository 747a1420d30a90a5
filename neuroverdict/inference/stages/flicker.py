"""The verdict of `--frequencies`: which flicker is attended, from the last seconds of signal."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated

from msgspec import Meta, Struct

from neuroverdict.base.errors import InputError
from neuroverdict.base.notices import Notice, NoticeKind
from neuroverdict.inference.messages import Message, Verdict
from neuroverdict.inference.stages.decoder import likeliest
from neuroverdict.inference.stages.stage import SegmentFeed, VerdictStage
from neuroverdict.models.decoding import flicker
from neuroverdict.models.decoding.decoder import MEMORY_SECONDS
from neuroverdict.models.montage import choose_montage
from neuroverdict.models.settings import Channels, SignalSettings
from neuroverdict.streaming.bad_channels import NOISY, UNRELATED
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import Windows, WindowSegmenter

_STEP_SECONDS = 0.25
_MOST_CHANNELS = 9


class FlickerSettings(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """The settings of `--frequencies`."""

    memory: Annotated[float, Meta(ge=1, le=10)] = MEMORY_SECONDS
    """The seconds of signal that the verdict follows."""
    channels: Channels = "all"
    """Of more than nine, `all` takes the hindmost nine if their positions are known."""


class FlickerStage(VerdictStage):
    """Gives a verdict on each window alone. It has no label while no frequency stands out."""

    method = "flicker"

    def __init__(
        self, front_end: FrontEnd, frequencies: Mapping[str, float], settings: FlickerSettings
    ) -> None:
        info, values = front_end.info, frequencies.values()
        top = min(flicker.HIGHEST, 0.45 * info.sfreq)
        if max(values) >= top:
            raise InputError(
                f"{info.name} runs at {info.sfreq:g} Hz, too slow for flicker at {max(values):g} "
                f"Hz. Record faster, or use frequencies below {top:g} Hz."
            )
        signal = SignalSettings(channels=settings.channels, band=(min(3, min(values) / 2), top))
        montage, notes = choose_montage(signal, [info])
        depths = {c: c.position[1] for c in montage.channels if c.position and c.kind == "eeg"}
        if settings.channels == "all" and len(depths) > _MOST_CHANNELS:
            hindmost = sorted(depths, key=depths.__getitem__)[:_MOST_CHANNELS]
            montage = replace(montage, channels=tuple(hindmost))
            notes.append(str(NoticeKind.HINDMOST(channels=montage.names)))
        # Canonical correlation finds its own way around a noisy channel.
        steps = montage.preprocessing(
            signal, lowest_rate=250, remove_mains=True, tolerated=(NOISY, UNRELATED)
        )
        windows = Windows(settings.memory, 1 - _STEP_SECONDS / settings.memory)
        segmenter = WindowSegmenter(front_end, windows, steps, Limit("off"))
        super().__init__([SegmentFeed(segmenter)], notes)
        self._labels, self._clashes = list(frequencies), flicker.clashes(frequencies)
        self._bank = flicker.FlickerBank(values, segmenter.length, segmenter.sfreq, top)
        self._probabilities: dict[str, float] = {}
        self._strength: float | None = None
        self._reason = NoticeKind.NO_EVIDENCE()

    def take(self, segment: Segment, feed: int) -> Iterator[Message]:
        """Score the window's good channels, and publish the verdict."""
        self.feeds[feed].tally.count(segment)
        if segment.rejection:
            self._probabilities, self._strength, self._reason = {}, None, NoticeKind.ALL_REJECTED()
        else:
            data = segment.data if segment.good is None else segment.data[segment.good]
            scores, self._strength = self._bank(data)
            probabilities = flicker.flicker_probabilities(scores).tolist()
            self._probabilities = dict(zip(self._labels, probabilities, strict=True))
            self._reason = (
                NoticeKind.STATE() if self._strength >= 1 else NoticeKind.NONE_STANDS_OUT()
            )
        yield self.verdict(segment.ready / self.info.sfreq)

    def shortages(self, ended: bool) -> list[Notice]:
        """With the frequencies that clash."""
        return self._clashes + super().shortages(ended)

    def verdict(self, stream_time: float) -> Verdict:
        """Of the latest window."""
        leader = likeliest(self._probabilities) or self._labels[0]
        return self._explained(
            self._reason,
            stream_time=stream_time,
            label=leader if NoticeKind.STATE.matches(self._reason) else None,
            positive=leader,
            probability=self._probabilities.get(leader),
            score=self._strength,
            simulated=self.info.simulated,
            probabilities=self._probabilities,
        )
