"""What a monitor draws beyond what the run was asked for. It is computed only while one watches."""

from collections.abc import Sequence

import msgspec

from neuroverdict.base.errors import InputError
from neuroverdict.inference.messages import Features, Message
from neuroverdict.inference.stages.averages import AverageStage, EpochSettings
from neuroverdict.inference.stages.features import FeatureSettings, FeatureStage
from neuroverdict.inference.stages.stage import Stage
from neuroverdict.inference.stages.wideband import WidebandStage
from neuroverdict.streaming.epochs import EpochSegmenter
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.markers import ANY_MARKER

PREVIEW = ("welch",)
"""The features that the terminal asks for in a run that has nothing else to show. A stream that
cannot give them runs without."""
_DRAWN = ("signal", "welch", "stockwell", "wavelet")
_WINDOWS_IN_TEN_SECONDS = 19


class Display:
    """Adds stages to a run while a monitor is subscribed. Their messages are only published."""

    def __init__(self, front_end: FrontEnd, stages: Sequence[Stage]) -> None:
        self._front_end = front_end
        self._features = next((s for s in stages if isinstance(s, FeatureStage)), None)
        self._asked = self._features.kinds if self._features else ()
        feeds = [feed for stage in stages for feed in stage.feeds]
        self._has_epochs = any(isinstance(feed.segmenter, EpochSegmenter) for feed in feeds)
        self.stages: list[Stage] = []
        self.watched = False

    def switch(self, watched: bool) -> str | None:
        """Start or stop with the next sample. Returns why this stream cannot be drawn, if so."""
        self.watched, self.stages, front_end = watched, [], self._front_end
        if self._features:
            self._features.kinds = {*self._asked, *_DRAWN} if watched else self._asked
        try:
            if watched and not self._features:
                maps = FeatureStage(front_end, _DRAWN, FeatureSettings(), remove_mains=True)
                self.stages.append(maps)
            if watched and not self._has_epochs:
                self.stages.append(AverageStage(front_end, [ANY_MARKER], EpochSettings()))
            if watched:
                self.stages.append(WidebandStage(front_end, _WINDOWS_IN_TEN_SECONDS))
        except InputError as error:
            return str(error)
        return None

    def as_asked(self, message: Message) -> Message:
        """Without what was added for a monitor."""
        if self.watched and isinstance(message, Features):
            unasked = {kind: None for kind in _DRAWN if kind not in self._asked}
            return msgspec.structs.replace(message, **unasked)
        return message
