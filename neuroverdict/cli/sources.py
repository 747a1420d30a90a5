"""`neuroverdict sources`."""

import textwrap

from neuroverdict.base.errors import InputError
from neuroverdict.cli import console
from neuroverdict.cli.options import Json, Local


def _streams(local: bool) -> list[dict[str, object]]:
    from neuroverdict.acquisition.live.cues import HELPER_TYPES
    from neuroverdict.acquisition.live.discovery import Network

    return [
        {
            "name": stream.name(),
            "type": stream.type(),
            "channels": stream.channel_count(),
            "sfreq": stream.nominal_srate(),
            "host": stream.hostname(),
            "id": stream.source_id(),
        }
        for stream in sorted(Network(local).survey(), key=lambda stream: stream.name())
        if stream.type() not in HELPER_TYPES
    ]


def command(local: Local = False, json: Json = False) -> None:
    """List the LSL streams in reach, the BrainFlow boards and the device profiles."""
    from neuroverdict.acquisition.channels.profiles import PROFILES
    from neuroverdict.acquisition.live.board_layouts import board_ids, load_brainflow
    from neuroverdict.acquisition.live.board_profiles import board_profile

    streams = boards = None
    try:
        streams = _streams(local)
    except InputError as error:
        console.warn(str(error))
    try:
        boards = sorted(
            name for name in board_ids(load_brainflow()) if board_profile(name).has_driver
        )
    except InputError as error:
        console.warn(str(error))
    profiles = [
        {"name": p.name, "device": p.title, "channels": len(p.channels), "sfreq": p.sfreq}
        for p in PROFILES.values()
    ]
    if json:
        console.say_json({"lsl": streams, "brainflow": boards, "profiles": profiles})
        return
    if streams is not None:
        console.say("LSL streams (lsl:NAME)" + ("" if streams else ": none in reach\n"))
    if streams:
        console.say_table(list(streams[0]), [list(stream.values()) for stream in streams])
    if boards:
        console.say(
            f"BrainFlow boards (brainflow:BOARD)\n\n{textwrap.fill(', '.join(boards), 80)}\n"
        )
    console.say("Device profiles (--device NAME, or sim:NAME)")
    console.say_table(list(profiles[0]), [list(profile.values()) for profile in profiles])
