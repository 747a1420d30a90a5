"""How the run that wrote a recording ended. It is stored in the footer of the signal's stream."""

from dataclasses import dataclass
from xml.etree.ElementTree import ParseError

from defusedxml.ElementTree import fromstring

from neuroverdict.base.errors import SourceLostError

_SENTENCES = {
    "ended": "The run reached its end.",
    "interrupted": "The run was stopped by its user.",
    "lost": "The recording ends early, because its source was lost.",
    "failed": "The run failed, so the recording may end early.",
    "cut": "The recording is unfinished: its program was killed or crashed, its disk was full, "
    "or it is still being written.",
    "unknown": "The recording does not say how its run ended.",
}


@dataclass(frozen=True)
class Ending:
    """A run's last state, and the error that ended it, if any."""

    state: str = "unknown"
    """`ended`, `interrupted`, `lost`, `failed`, `cut` for a file without footers, or `unknown`."""
    error: str = ""

    @property
    def early(self) -> bool:
        """Whether the recording holds less than its user meant it to."""
        return self.state in ("lost", "failed", "cut")

    @property
    def text(self) -> str:
        """The ending in whole sentences."""
        return f"{_SENTENCES[self.state]} {self.error}".strip()

    @classmethod
    def of_error(cls, error: BaseException) -> "Ending":
        """The ending of a run that raised `error`."""
        if isinstance(error, KeyboardInterrupt | SystemExit):
            return cls("interrupted")
        state = "lost" if isinstance(error, SourceLostError) else "failed"
        return cls(state, str(error) or type(error).__name__)

    @classmethod
    def of_footer(cls, xml: bytes) -> "Ending":
        """The ending that a footer states. Those of release 0.1 state none."""
        try:
            footer = fromstring(xml)
        except ParseError:
            return cls()
        state = footer.findtext("run_state", "")
        return cls(state, footer.findtext("run_error", "")) if state in _SENTENCES else cls()
