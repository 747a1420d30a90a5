"""What a monitor draws beyond what the run was asked for. It is computed only while one watches."""

import msgspec

from neuroverdict.base.errors import InputError
from neuroverdict.base.notices import NoticeKind
from neuroverdict.inference.messages import Epoch, Features, Message, Wideband
from neuroverdict.inference.pipeline import StreamPipeline
from neuroverdict.inference.stages.averages import AverageStage, EpochSettings
from neuroverdict.inference.stages.features import FeatureSettings, FeatureStage
from neuroverdict.inference.stages.stage import Stage
from neuroverdict.inference.stages.wideband import WidebandStage
from neuroverdict.streaming.epochs import EpochSegmenter
from neuroverdict.streaming.markers import ANY_MARKER

_DRAWN = ("signal", "welch", "stockwell", "wavelet")
_WINDOWS_IN_TEN_SECONDS = 19


class Display:
    """Adds stages to a run while a monitor is subscribed. Their messages are only published."""

    def __init__(self, pipeline: StreamPipeline) -> None:
        self._pipeline = pipeline
        self._features = next((s for s in pipeline.stages if isinstance(s, FeatureStage)), None)
        self._asked = self._features.kinds if self._features else ()
        feeds = [feed for stage in pipeline.stages for feed in stage.feeds]
        self._has_epochs = any(isinstance(feed.segmenter, EpochSegmenter) for feed in feeds)
        self.watched = False

    def switch(self, watched: bool) -> None:
        """Start or stop with the next sample. The status says if this stream cannot be drawn."""
        self.watched, pipeline = watched, self._pipeline
        if self._features:
            self._features.kinds = {*self._asked, *_DRAWN} if watched else self._asked
        pipeline.health.withdraw(NoticeKind.CANNOT_DRAW(""))
        front_end, stages = pipeline.front_end, list[Stage]()
        try:
            if watched and not self._features:
                stages.append(FeatureStage(front_end, _DRAWN, FeatureSettings(), remove_mains=True))
            if watched and not self._has_epochs:
                stages.append(AverageStage(front_end, [ANY_MARKER], EpochSettings()))
            if watched:
                stages.append(WidebandStage(front_end, _WINDOWS_IN_TEN_SECONDS))
        except InputError as error:
            pipeline.health.warn(NoticeKind.CANNOT_DRAW(str(error)))
        pipeline.serve_extras(stages)

    def as_asked(self, message: Message) -> Message | None:
        """Without what was added for a monitor, which may be all of it."""
        if not self.watched:
            return message
        if isinstance(message, Features) and self._features:
            unasked = {kind: None for kind in _DRAWN if kind not in self._asked}
            return msgspec.structs.replace(message, **unasked)
        if isinstance(message, Epoch) and not self._has_epochs:
            return None
        return None if isinstance(message, Features | Wideband) else message
