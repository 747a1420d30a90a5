"""Write the recording that pins the current format: python -m scripts.pin_recording.

Run it once, when a format is introduced. The files of earlier formats are never written again.
The signal is simulated, and goes through a replay on LSL so that it is recorded as a live one.
"""

import json
import secrets
import threading
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import msgspec
import numpy as np

import neuroverdict as nv
from neuroverdict.acquisition.live.serve_lsl import LslServer
from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.xdf.header import FORMAT
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Chunk, Gap, Marker
from neuroverdict.recording.stored_run import read_stored_run

FORMATS = Path(__file__).resolve().parents[1] / "tests" / "formats"
NOTICE = "A warning from the source."


def _source() -> SimpleNamespace:
    """Twelve seconds with all that a recording can hold."""
    names = "Fz", "Cz", "Pz", "Oz"
    with closing(
        open_source("sim:qsi", nv.SourceOptions(sfreq=128, channels=names, duration=12))
    ) as sim:
        data = np.concatenate([e.data for e in sim.events() if isinstance(e, Chunk)], axis=1)
    channels = list(sim.info.channels)
    channels[0] = replace(channels[0], loc=(0.0, 0.06, 0.07, *[0.0] * 9))
    channels[3] = replace(channels[3], bad=True)
    info = replace(sim.info, channels=tuple(channels), filters="0.5-40 Hz")
    script = [
        Marker(64, "tone", 0, ("2",)),
        Marker(300, "BAD_move", 100),
        Notice("warning", NOTICE),
    ]
    script += [
        Chunk(data[:, :900]),
        Gap("packets lost", 12),
        Marker(900, "gö"),
        Chunk(data[:, 900:]),
    ]
    return SimpleNamespace(info=info, events=lambda: iter(script), data=data, script=script)


def main() -> None:
    """Write format-N.xdf, and beside it what went in."""
    path = FORMATS / "recordings" / f"format-{FORMAT}.xdf"
    path.parent.mkdir(exist_ok=True)
    source, name, stop = _source(), f"pinned-{secrets.token_hex(2)}", threading.Event()
    server = LslServer(source, name, local=True, fast=True)
    threading.Thread(target=server.serve, args=(stop,), daemon=True).start()
    messages: list[nv.Message] = []
    nv.run(
        f"lsl:{name}",
        FORMATS / "v1" / "riemann.nvm",
        options=nv.SourceOptions(local=True),
        record=path,
        on_message=messages.append,
    )
    stop.set()
    with closing(open_source(path)) as stored:
        start_time = stored.info.start_time
    expected = {
        "info": replace(source.info, start_time=start_time),
        "sums": source.data.sum(axis=1).tolist(),
        "events": [event for event in source.script if isinstance(event, Marker | Gap)],
        "warnings": [NOTICE, *read_stored_run(path).warnings()[1:]],
        "scores": [message.score for message in messages if isinstance(message, nv.Verdict)],
        "provenance": read_stored_run(path).provenance,
    }
    text = json.dumps(json.loads(msgspec.json.encode(expected)), indent=1)
    path.with_suffix(".json").write_text(text + "\n")


if __name__ == "__main__":
    main()
