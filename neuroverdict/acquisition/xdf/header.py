"""The XML header of a stream, which LSL and XDF share."""

import dataclasses
import json
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from xml.etree.ElementTree import Element, ParseError, SubElement

import msgspec
import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.acquisition.channels.profiles import stream_info
from neuroverdict.acquisition.channels.vendors import Sender, find_sender
from neuroverdict.acquisition.live.items import Block, Item
from neuroverdict.acquisition.live.packets import Counting, PacketCounter
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.stated_gaps import counter_row
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.output import printable
from neuroverdict.base.stream import Array, Channel, StreamInfo

FORMAT = 2
"""The format of the recordings that are written, and the newest that is read."""
_LEAST_DELAY = 0.001
"""Seconds of declared delay from which the user is told."""
_RESAMPLED = (
    "The sender resamples the trigger channel along with the signal, which distorts its codes, so "
    "it gives no markers. Switch off 'Resample to 512 Hz' in BioSemi's LSL app."
)
_UNIT_NAMES = {"V": "volts"}
# The XDF convention, and mne-lsl's.
_POSITIONS = (("location/X", "location/Y", "location/Z"), ("loc/R0x", "loc/R0y", "loc/R0z"))


@dataclass(frozen=True)
class RecordingHeader:
    """What our replays and recordings add to the header. Their markers are already decoded."""

    info: StreamInfo
    format: int = FORMAT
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
    def _sender(self) -> Sender:
        labels = ",".join(self.column("label"))
        return find_sender(lambda path: labels if path == "labels" else self.text(path))

    @cached_property
    def own(self) -> RecordingHeader | None:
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
            own = msgspec.convert(fields, RecordingHeader)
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
                f"{self.name} carries text, not a signal. To take markers from it, give the signal "
                f"as the source and lsl:{self.name} as the option `markers`."
            )
        own = self.own
        factors: Array = np.ones(self.count)
        if own and not (options.channels or options.unit):
            channels, warnings = own.info.channels, own.info.warnings
        else:
            channels, factors, warnings = self._describe_channels(options, probe)
        if own:
            channels = tuple(
                dataclasses.replace(new, bad=old.bad, loc=old.loc, coil_type=old.coil_type)
                for new, old in zip(channels, own.info.channels, strict=True)
            )
            if own.info.triggers_resampled and _RESAMPLED not in warnings:
                warnings += (_RESAMPLED,)
            fields = vars(dataclasses.replace(own.info, channels=channels, warnings=warnings))
            return stream_info(options=options, **fields), factors
        if len(self._channels) not in (0, self.count):
            warnings += (
                f"The header describes {len(self._channels)} channels but the stream has "
                f"{self.count}, so the description is ignored.",
            )
        # BioSemi's app states the delay of its resampling filter, or else 0.
        resampled = _number(self.text("desc/acquisition/causal_correction")) > 0
        resampled &= any(channel.kind == "stim" for channel in channels)
        if resampled:
            warnings += (_RESAMPLED,)
        sfreq, device = options.sfreq or self.sfreq, self._sender.device
        if self.sfreq and not math.isclose(sfreq, self.sfreq, rel_tol=1e-4):
            warnings += (f"{self.name} states {self.sfreq:g} Hz, but is read at {sfreq:g} Hz.",)
        delay = _number(self.text("desc/synchronization/offset_mean")) or None
        if delay and abs(delay) >= _LEAST_DELAY and not options.marker_offset:
            warnings += (
                f"{self.name} declares that its timestamps are {1000 * abs(delay):.3g} ms "
                f"{'late' if delay > 0 else 'early'}. That is not corrected. If the markers come "
                f"from another program, open the stream with --marker-offset {delay:g}.",
            )
        fields = {"device": device, "warnings": warnings, "delay": delay}
        info = stream_info(self.name, sfreq, channels, options, **fields)
        return dataclasses.replace(info, triggers_resampled=resampled), factors

    def follow_counter(self, info: StreamInfo) -> Callable[[Block], Iterable[Item]]:
        """What cuts the stream's blocks where its counter skips, if it has such a channel."""
        row = None if self.own else counter_row(self._labels())
        if row is None:
            return lambda block: (block,)
        counting = Counting() if self._sender.counts_every_sample else None
        counter = PacketCounter(info.sfreq, counting, self.text("channel_format") == "float32")
        return lambda block: counter.cut(block, block.data[row])

    def _labels(self) -> Sequence[str]:
        """The header's labels or, if it has none, those of the sender's profile."""
        stated = self.column("label")
        return stated if any(stated) else self._sender.labels[: self.count] or stated

    def _describe_channels(
        self, options: SourceOptions, probe: Callable[[], Array] | None
    ) -> tuple[tuple[Channel, ...], Array, tuple[str, ...]]:
        labels, units, gains = self._labels(), self.column("unit"), np.ones(self.count)
        if "int" in self.text("channel_format"):
            for field in self._sender.gains:
                for row, text in enumerate(self.column(field)):
                    if gain := _number(text):
                        units[row], gains[row] = "uV", gain
        notes: tuple[str, ...] = ()
        if any(labels) and not any(self.column("label")) and not options.channels:
            # The labels stay ch1, ch2 and so on, by which --bad and stored models know them too.
            options = dataclasses.replace(options, channels=tuple(labels))
            labels = [f"ch{row + 1}" for row in range(self.count)]
            notes = (
                f"The channels have no labels, so the usual order of the {self._sender.title} is "
                f"assumed: {listed(options.channels or ())}. If yours differs, give --channels.",
            )
        channels, factors, warnings = describe_channels(
            labels,
            options=options,
            kinds=self.column("type"),
            units=units,
            positions=self._positions(),
            probe=probe,
        )
        return channels, factors * gains, (*notes, *warnings)

    def _positions(self) -> Array | None:
        for paths in _POSITIONS:
            try:
                axes = [[float(text or math.nan) for text in self.column(path)] for path in paths]
            except ValueError:
                continue
            if np.isfinite(axes).any():
                return np.transpose(axes)
        return None


def _number(text: str) -> float:
    """The number in a field, or 0 where there is none."""
    try:
        number = float(text)
    except ValueError:
        return 0.0
    return number if math.isfinite(number) else 0.0


def add_fields(parent: Element, **fields: object) -> Element:
    """Append one element of text for each field, and return `parent`."""
    for tag, value in fields.items():
        SubElement(parent, tag).text = printable(str(value))
    return parent


def description(own: RecordingHeader) -> Element:
    """The `desc` element of a signal in SI units: the usual fields, and all of ours as JSON."""
    desc = Element("desc")
    channels = SubElement(desc, "channels")
    for channel in own.info.channels:
        unit = _UNIT_NAMES.get(channel.unit, channel.unit or "none")
        add_fields(
            SubElement(channels, "channel"), label=channel.name, type=channel.kind, unit=unit
        )
    # JSON has no NaN, so the unknown numbers in a sensor's `loc` become null.
    plain = msgspec.json.encode(own, enc_hook=lambda number: number.item())
    SubElement(desc, "neuroverdict").text = json.dumps(json.loads(plain))
    return desc


def content_type(info: StreamInfo) -> str:
    """The stream's type in LSL and XDF."""
    return "MEG" if any(channel.kind in ("mag", "grad") for channel in info.channels) else "EEG"
