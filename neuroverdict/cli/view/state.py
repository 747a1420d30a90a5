"""What the terminal keeps of a run, and the sentences that both of its forms share."""

import numpy as np

from neuroverdict.base.errors import listed
from neuroverdict.base.output import printable
from neuroverdict.cli.console import say
from neuroverdict.inference.messages import (
    LAST_STATES,
    Epoch,
    Features,
    Message,
    Status,
    Trial,
    Verdict,
)
from neuroverdict.inference.presentation import rhythms, wording

# The spectrum of fewer windows than these seconds hold has peaks by chance.
_SECONDS_FOR_A_PEAK = 5.0
_LATE_MS = 500


class RunState:
    """The latest message of each kind."""

    def __init__(self) -> None:
        self.status: Status | None = None
        self.verdicts: dict[str, Verdict] = {}
        self.features: Features | None = None

    def add(self, message: Message) -> None:
        """Safe while another thread draws, as nothing is changed in place."""
        if isinstance(message, Status):
            self.status = message
        elif isinstance(message, Verdict):
            self.verdicts = self.verdicts | {message.method: message}
        elif isinstance(message, Features) and (message.welch or message.bandpower):
            self.features = message

    def electrodes(self) -> str:
        """A line that names the poor electrodes, or nothing."""
        poor = wording.poor_electrodes(self.status) if self.status else {}
        named = listed([f"{name} ({quality})" for name, quality in poor.items()], 8)
        return f"Check the electrodes: {named}" if poor else ""

    def rhythms(self) -> tuple[dict[str, float], str]:
        """Each band's share of the power, and a phrase on the alpha peak, which may be empty.

        Poor electrodes are left out, unless there are no others.
        """
        if not (features := self.features):
            return {}, ""
        poor = wording.poor_electrodes(self.status) if self.status else {}
        rows = [row for row, name in enumerate(features.channels) if name not in poor]
        rows = rows or list(range(len(features.channels)))
        powers, phrase = features.bandpower, ""
        if (welch := features.welch) and len(welch.freqs) > 1:
            freqs, names = np.array(welch.freqs), [features.channels[row] for row in rows]
            powers = rhythms.band_powers(freqs, welch.power)
            if features.stream_time >= _SECONDS_FOR_A_PEAK and "alpha" in powers.bands:
                peak = rhythms.alpha_peak(freqs, welch.power[rows], names)
                phrase = f"alpha peak at {peak:.1f} Hz" if peak else "no clear alpha peak"
        return rhythms.band_shares(powers, rows) if powers else {}, phrase

    def conclude(self) -> None:
        """Print the warnings that still stand, and then each verdict with its reason."""
        verdicts, of_run = self.verdicts.values(), self.status.warnings if self.status else []
        for text in wording.standing_warnings(of_run, verdicts) if verdicts else ():
            say(f"Warning: {text}")
        for verdict in verdicts:
            if verdict.choices:
                say(printable(choices_line(verdict)))
            say(printable(verdict_line(verdict, with_reason=True)))


def verdict_line(verdict: Verdict, with_reason: bool) -> str:
    """A verdict after its time, or after the words `Final verdict`."""
    lead = "Final verdict" if verdict.final else clock(verdict)
    reason = f". {verdict.reason}" if with_reason and verdict.reason else ""
    return f"{lead}  {wording.describe(verdict)}{reason}"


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
        return f"{clock(message)}  {wording.describe_trial(message)}"
    if isinstance(message, Epoch) and message.method is None:
        fate = f"{wording.counted(message.count, 'epochs')} in the average"
        fate = f"rejected ({message.reason})" if message.reason else fate
        return f"{clock(message)}  epoch {message.label}: {fate}"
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
        parts += [f"{sum(reasons.values())} {what} ({', '.join(reasons)})"] if reasons else []
    parts += [f"{status.lag_ms / 1000:.1f} s behind"] if status.lag_ms >= _LATE_MS else []
    parts += [f"{status.mains:g} Hz mains"] if status.mains else []
    parts += [f"publishing on {status.endpoint}"] if status.endpoint else []
    return ", ".join(parts)
