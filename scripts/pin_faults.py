"""What the stored models make of a simulated recording, clean and with faulty electrodes.

python -m scripts.pin_faults OUT.json wrote tests/formats/faults.json with release a8f5630.
"""

import json
import sys
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

import neuroverdict as nv
from neuroverdict.acquisition.open import open_source
from neuroverdict.plugins import Chunk, Marker, StreamInfo

FOLDER = Path(__file__).parents[1] / "tests" / "formats" / "v2"
FAULTS = ("clean", "flat", "noisy", "unrelated", "missing", "bridged", "bridged to another")


@dataclass
class Replay:
    info: StreamInfo
    items: list[Marker | Chunk]

    def events(self) -> Iterator[Marker | Chunk]:
        return iter(self.items)

    def close(self) -> None:
        pass


@cache
def _recording() -> tuple[StreamInfo, list]:
    """It has more channels than the models use, from which theirs can be rebuilt."""
    params = {"paradigm": "auditory-oddball", "method": "erp-mkl", "seconds": "30"}
    with closing(open_source("sim:qsi", nv.SourceOptions(params=params, sfreq=128))) as source:
        return source.info, list(source.events())


def spoilt(fault: str, used: tuple[str, ...]) -> Replay:
    """The recording, with a fault in the first `used` channel during its second quarter."""
    info, events = _recording()
    data = np.hstack([event.data for event in events if isinstance(event, Chunk)])
    row, part = info.names.index(used[0]), np.s_[data.shape[1] // 4 : data.shape[1] // 2]
    unused = [r for r, c in enumerate(info.channels) if c.kind == "eeg" and c.name not in used]
    own, second = data[row, part], info.names.index(used[-1])
    noise = np.random.default_rng(0).normal(0, own.std(), len(own))
    data[row, part] = {
        "clean": own,
        "flat": 0 * own,
        "noisy": own + 20 * noise,
        "unrelated": 2 * noise,
        "missing": np.nan * own,
        "bridged": data[second, part],
        "bridged to another": data[unused[0], part],
    }[fault]
    return Replay(info, [*(event for event in events if isinstance(event, Marker)), Chunk(data)])


def outcome(name: str, fault: str) -> dict[str, object]:
    """The final verdict, and the sum of all the scores on the way."""
    model, seen = nv.load_model(FOLDER / f"{name}.nvm"), []
    covariates = json.loads((FOLDER / "expected.json").read_text())[name]["covariates"]
    final = nv.run(
        spoilt(fault, model.channels), model, covariates=covariates, on_message=seen.append
    )
    verdicts = [message for message in seen if isinstance(message, nv.Verdict)]
    return {
        "scores": sum(verdict.score or 0 for verdict in verdicts),
        "accepted": final.evidence.accepted,
        "reasons": final.evidence.reasons,
        "interpolated": final.evidence.interpolated,
    }


if __name__ == "__main__":
    names = sorted(path.stem for path in FOLDER.glob("*.nvm"))
    lines = [f'"{n}/{f}": {json.dumps(outcome(n, f))}' for n in names for f in FAULTS]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
