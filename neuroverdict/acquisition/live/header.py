"""The XML header of a stream, which LSL and XDF share."""

import dataclasses
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from xml.etree.ElementTree import Element, ParseError, SubElement

import msgspec
import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.acquisition.channels.profiles import stream_info
from neuroverdict.acquisition.markers.trigger_channels import RESAMPLED
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.output import printable
from neuroverdict.base.stream import Array, StreamInfo

FORMAT = 2
"""The format of the recordings that are written, and the newest that is read."""
_UNIT_NAMES = {"V": "volts"}
# The XDF convention, and mne-lsl's.
_POSITIONS = (("location/X", "location/Y", "location/Z"), ("loc/R0x", "loc/R0y", "loc/R0z"))


@dataclass(frozen=True)
class Own:
    """What our replays and recordings add to the header. Their markers are already decoded."""

    info: StreamInfo
    format: int = 1
    """A replay stays at 1, so that a computer with an older release can receive it."""
    cues: str = ""
    """For a replay: the source id of its cue stream."""
    fast: bool = False
    """For a replay: whether it outruns real time."""


class StreamHeader:
    """A parsed header. It comes from another program, so any field may be missing."""

    def __init__(self, xml: str) -> None:
        try:
            self._root: Element = fromstring(xml)
            self.count = int(self.text("channel_count"))
            self.sfreq = float(self.text("nominal_srate") or 0)
        except (ParseError, DefusedXmlException, ValueError) as error:
            raise InputError(
                f"A stream's header is malformed ({error}). Check its maker."
            ) from None
        self.name, self.type = self.text("name"), self.text("type")
        self.is_text = self.text("channel_format") == "string"
        self._channels = self._root.findall("desc/channels/channel")

    def text(self, path: str) -> str:
        """The text at a path such as `desc/acquisition/model`, empty where there is none."""
        return (self._root.findtext(path) or "").strip()

    def column(self, path: str) -> list[str]:
        """One field of every channel, empty where the header has none."""
        if len(self._channels) != self.count:
            return [""] * self.count
        return [(channel.findtext(path) or "").strip() for channel in self._channels]

    @cached_property
    def own(self) -> Own | None:
        """Our own description, if this is one of our replays or recordings."""
        if not (text := self.text("desc/neuroverdict")):
            return None
        try:
            fields = json.loads(text)
            if fields["format"] > FORMAT:
                raise ValueError(f"it has format {fields['format']}, and this one reads {FORMAT}")
            for channel in fields["info"]["channels"]:
                if loc := channel.get("loc"):
                    channel["loc"] = [math.nan if value is None else value for value in loc]
            own = msgspec.convert(fields, Own)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"The description of {self.name} cannot be read ({error}). Update neuroverdict."
            ) from None
        # A bridge may have copied the description onto a stream that it has changed.
        fits = len(own.info.channels) == self.count and math.isclose(own.info.sfreq, self.sfreq)
        return own if fits else None

    def describe(
        self, options: SourceOptions, probe: Callable[[], Array] | None = None
    ) -> tuple[StreamInfo, Array]:
        """The stream, and the factors from its values to SI units.

        `probe` gives some stored values, (n_channels, n_times), by which to judge odd channels.
        """
        if self.is_text:
            raise InputError(
                f"{self.name} carries text, not a signal. To take markers from it, give the "
                f"signal as the source and add --markers lsl:{self.name}."
            )
        own = self.own
        factors: Array = np.ones(self.count)
        if own and not (options.channels or options.unit):
            channels, warnings = own.info.channels, own.info.warnings
        else:
            channels, factors, warnings = describe_channels(
                self.column("label"),
                options=options,
                kinds=self.column("type"),
                units=self.column("unit"),
                positions=self._positions(),
                probe=probe,
            )
        if own:
            kept = [text for text in own.info.warnings if text == RESAMPLED]
            channels = tuple(
                dataclasses.replace(new, bad=old.bad, loc=old.loc, coil_type=old.coil_type)
                for new, old in zip(channels, own.info.channels, strict=True)
            )
            warnings = (*warnings, *kept)
            fields = vars(dataclasses.replace(own.info, channels=channels, warnings=warnings))
            return stream_info(options=options, **fields), factors
        if len(self._channels) not in (0, self.count):
            warnings += (
                f"The header describes {len(self._channels)} channels but the stream has "
                f"{self.count}, so the description is ignored.",
            )
        is_biosemi = "biosemi" in self.name.lower() and "Trig1" in self.column("label")
        if self._is_resampled() and any(channel.kind == "stim" for channel in channels):
            warnings += (RESAMPLED,)
        sfreq, device = self.sfreq or options.sfreq or 0, "activetwo" if is_biosemi else None
        info = stream_info(self.name, sfreq, channels, options, device=device, warnings=warnings)
        return info, factors

    def _is_resampled(self) -> bool:
        """BioSemi's app states the delay of its resampling filter, or else 0."""
        try:
            return float(self.text("desc/acquisition/causal_correction") or 0) > 0
        except ValueError:
            return False

    def _positions(self) -> Array | None:
        for paths in _POSITIONS:
            try:
                axes = [[float(text or math.nan) for text in self.column(path)] for path in paths]
            except ValueError:
                continue
            if np.isfinite(axes).any():
                return np.transpose(axes)
        return None


def add_fields(parent: Element, **fields: object) -> Element:
    """Append one element of text for each field, and return `parent`."""
    for tag, value in fields.items():
        SubElement(parent, tag).text = printable(str(value))
    return parent


def description(own: Own) -> Element:
    """The `desc` element of a signal in SI units: the usual fields, and all of ours as JSON."""
    desc = Element("desc")
    channels = SubElement(desc, "channels")
    for channel in own.info.channels:
        unit = _UNIT_NAMES.get(channel.unit, channel.unit or "none")
        add_fields(
            SubElement(channels, "channel"), label=channel.name, type=channel.kind, unit=unit
        )
    SubElement(desc, "neuroverdict").text = json.dumps(json.loads(_plain_json(own)))
    return desc


def _plain_json(own: Own) -> bytes:
    """JSON has no NaN, so the unknown numbers in a sensor's `loc` become null."""
    return msgspec.json.encode(own, enc_hook=lambda number: number.item())


def content_type(info: StreamInfo) -> str:
    """The stream's type in LSL and XDF."""
    return "MEG" if any(channel.kind in ("mag", "grad") for channel in info.channels) else "EEG"
