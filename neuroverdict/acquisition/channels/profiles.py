"""Device profiles, which supply what a source leaves unsaid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from neuroverdict.acquisition.channels.labels import named_reference, shared_reference
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Channel, Kind, StreamInfo

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
_BIOSEMI_64 = (
    "Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7 "
    "CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7 PO3 O1 Iz Oz POz Pz CPz "
    "Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz "
    "C2 C4 C6 T8 TP8 CP6 CP4 CP2 P2 P4 P6 P8 P10 PO8 PO4 O2"
)


@dataclass(frozen=True)
class Profile:
    """What is known of a device without asking it. Frequencies are in hertz."""

    name: str
    title: str
    sfreq: float
    channels: tuple[str, ...]
    """The brain channels, in the order that is assumed for a source without labels."""
    line_freq: float
    kind: Kind = "eeg"
    unit: str = "uV"
    """The unit of its ASCII exports."""
    reference: str | None = None
    saturation: float | None = None
    """The magnitude at which it rails, in SI units."""


PROFILES = {
    profile.name: profile
    for profile in (
        Profile(
            name="qsi",
            title="QSI-9500",
            sfreq=204.8,
            channels=tuple(TEN_TWENTY.replace("O1", "O1 Oz").split()),
            reference="linked ears",
            saturation=160e-6,
            line_freq=60.0,
        ),
        Profile(
            name="activetwo",
            title="BioSemi ActiveTwo",
            sfreq=512.0,
            channels=tuple(_BIOSEMI_64.split()),
            reference="CMS",
            saturation=2**23 / 32 * 1e-6,
            line_freq=50.0,
        ),
        Profile(
            name="comet",
            title="Grass Comet",
            sfreq=200.0,
            channels=tuple(TEN_TWENTY.split()),
            line_freq=60.0,
        ),
        Profile(
            name="magnes",
            title="4D Magnes 2500 WH",
            sfreq=678.19,
            channels=tuple(f"A{number}" for number in range(1, 149)),
            kind="mag",
            unit="fT",
            line_freq=50.0,
        ),
    )
}


def get_profile(name: str) -> Profile:
    """Look a profile up in any letter case, or raise an error that lists them."""
    if profile := PROFILES.get(name.strip().lower()):
        return profile
    raise InputError(f"There is no device profile '{name}'. Choose from {', '.join(PROFILES)}.")


def stream_info(
    name: str, sfreq: float, channels: Sequence[Channel], options: SourceOptions, **fields: Any
) -> StreamInfo:
    """Describe a stream. The profile in `options`, or else in `fields`, fills what is left out."""
    labels = [channel.original for channel in channels]
    fields["reference"] = fields.get("reference") or shared_reference(labels)
    if device := options.device or fields.get("device"):
        profile = get_profile(device)
        fields["device"] = profile.name
        fields["reference"] = fields["reference"] or profile.reference
        fields["saturation"] = fields.get("saturation") or profile.saturation
    fields["reference"] = fields["reference"] or named_reference(labels)
    fields["warnings"] = tuple(dict.fromkeys(fields.get("warnings", ())))
    return StreamInfo(name=name, sfreq=float(sfreq), channels=tuple(channels), **fields)
