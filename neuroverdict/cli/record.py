"""`neuroverdict record`."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from neuroverdict.cli import console
from neuroverdict.cli.options import SOURCE_HELP, Overwrite, Speed, parse_speed, source_options

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import SourceOptions


@source_options
def command(
    source: Annotated[str, Argument(metavar="SOURCE", help=SOURCE_HELP)],
    out: Annotated[Path, Option(metavar="FILE.xdf", help="The recording to write.")],
    options: "SourceOptions",
    speed: Speed = "1",
    overwrite: Overwrite = False,
) -> None:
    """Record samples, markers and gaps to XDF, until the source ends or Ctrl-C."""
    from collections import Counter

    from neuroverdict.acquisition.open import check_recording, open_source
    from neuroverdict.acquisition.xdf.provenance import Provenance, stated_options
    from neuroverdict.acquisition.xdf.recorder import Recorder
    from neuroverdict.base.stream import Chunk, Gap, Marker
    from neuroverdict.stimuli.link import announced

    check_recording(out, overwrite, source)
    made = Provenance(options=stated_options(options))
    counts: Counter[str] = Counter()
    with (
        closing(open_source(source, replace(options, speed=parse_speed(speed)))) as opened,
        console.interruptible() as stop,
        Recorder(out, info := opened.info, overwrite=overwrite, provenance=made) as recorder,
        announced(opened, options, stop) as announcing,
    ):
        for text in info.warnings:
            console.warn(text)
        what = "simulated channels" if info.simulated else "channels"
        console.note(f"Recording {len(info.channels)} {what} at {info.sfreq:g} Hz. Ctrl-C stops.")
        try:
            for event in announcing.events():
                recorder.write(event)
                if isinstance(event, Chunk):
                    counts["samples"] += event.data.shape[1]
                elif isinstance(event, Marker):
                    counts["markers"] += 1
                elif isinstance(event, Gap):
                    counts.update(gaps=1, lost=event.lost)
                elif event.kind == "lost_marker":
                    counts[event.kind] += 1
                elif event.kind in ("warning", "stalled"):
                    console.warn(event.text)
                if stop.is_set():
                    break
        finally:
            console.say(
                f"{out}: {counts['samples'] / info.sfreq:.1f} s, {counts['markers']} markers "
                f"({counts['lost_marker']} lost), {counts['gaps']} gaps "
                f"({counts['lost']} samples lost)."
            )
