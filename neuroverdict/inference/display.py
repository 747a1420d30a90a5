"""What a monitor draws beyond what the run was asked for. It is computed only while one watches."""

from collections.abc import Iterator, Sequence

import msgspec

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Event, StreamInfo
from neuroverdict.inference.messages import Features, Message
from neuroverdict.inference.presentation.wideband import WidebandStage
from neuroverdict.inference.stages.averages import AverageStage, EpochSettings
from neuroverdict.inference.stages.features import FeatureSettings, FeatureStage
from neuroverdict.inference.stages.stage import Stage
from neuroverdict.streaming.epochs import ANY_MARKER, Epochs

PREVIEW = ("welch",)
"""The features that the terminal asks for in a run that has nothing else to show. A stream that
cannot give them runs without."""
_DRAWN = ("signal", "welch", "stockwell", "wavelet")
_WINDOWS_IN_TEN_SECONDS = 19


class Display:
    """Adds stages to a run while a monitor is subscribed. Their messages are only published."""

    def __init__(self, info: StreamInfo, stages: Sequence[Stage]) -> None:
        self._info = info
        self._features = next((s for s in stages if isinstance(s, FeatureStage)), None)
        self._asked = self._features.kinds if self._features else ()
        lanes = [lane for stage in stages for lane in stage.lanes]
        self._has_epochs = any(isinstance(lane.segmentation, Epochs) for lane in lanes)
        self._own: list[Stage] = []
        self._watched = False

    def switch(self, watched: bool, received: int) -> str | None:
        """Start or stop at sample `received`. Returns why this stream cannot be drawn, if so."""
        if watched == self._watched:
            return None
        self._watched, self._own = watched, []
        if self._features:
            self._features.kinds = {*self._asked, *_DRAWN} if watched else self._asked
        try:
            if watched and not self._features:
                maps = FeatureStage(
                    _DRAWN, FeatureSettings(), self._info, received, remove_mains=True
                )
                self._own.append(maps)
            if watched and not self._has_epochs:
                self._own.append(AverageStage([ANY_MARKER], EpochSettings(), self._info, received))
            if watched:
                self._own.append(WidebandStage(self._info, received, _WINDOWS_IN_TEN_SECONDS))
        except InputError as error:
            return f"The monitor cannot draw this stream. {error}"
        return None

    def push(self, event: Event) -> Iterator[Message]:
        """The messages of the added stages."""
        for stage in self._own:
            yield from stage.push(event)

    def as_asked(self, message: Message) -> Message:
        """Without what was added for a monitor."""
        if self._watched and isinstance(message, Features):
            unasked = {kind: None for kind in _DRAWN if kind not in self._asked}
            return msgspec.structs.replace(message, **unasked)
        return message
