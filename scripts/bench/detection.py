"""False alarms of `--detect` on simulated designs, and what it finds in real recordings."""

import argparse
import csv
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import signal, stats

import neuroverdict as nv
from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.base.stream import Array, Chunk, Event, Marker, StreamInfo
from scripts.bench.tools import report

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
RATE = 64
TIMES = np.arange(96) / RATE
Rng = np.random.Generator


def bell(centre: float, width: float) -> Array:
    return np.exp(-0.5 * ((TIMES - centre) / width) ** 2)


SENSORY = 4 * bell(0.18, 0.03) - 5 * bell(0.1, 0.025)
LATE = bell(0.36, 0.07)


def runs(**counts: int) -> Callable[[Rng], str]:
    """An order in which each keyword is a run of one-letter markers that stays together."""
    return lambda rng: "".join(rng.permutation([r for r, n in counts.items() for _ in range(n)]))


@dataclass(frozen=True)
class Design:
    """T is the target, S and R are standards, and a distractor D evokes a large late wave."""

    order: Callable[[Rng], str]
    interval: float = 0.5
    extra: Callable[[str, int], Array | float] = lambda *_: 0.0
    """What stimulus `i` of an order evokes besides, in µV, whatever its own label is."""
    pause: Callable[[str, int], float] = lambda *_: 0.0
    """Further seconds before stimulus `i`."""
    standards: str = "S"


def after(marker: str, wave: Array) -> Callable[[str, int], Array]:
    return lambda order, i: wave * (order[i - 1 : i] == marker)


DESIGNS = {
    "random order": Design(runs(T=50, S=200)),
    "rare stimuli never in a row": Design(runs(ST=70, SD=70), 0.4),
    "two standards before each rare one": Design(runs(SST=35, SSD=35, S=40), 0.25),
    "response depends on the one before": Design(runs(ST=60, S=130), 0.5, after("T", 4 * SENSORY)),
    "the same, with a spacing of two": Design(runs(SST=55, S=50), 0.5, after("T", 30 * LATE)),
    "the same, with two standards": Design(
        runs(ST=35, SS=8, RRRS=28), 1, after("R", 30 * LATE), standards="S,R"
    ),
    "later responses overlap": Design(runs(SSTD=30, SSTS=10, SSSD=10), 0.2),
    "targets end a train of five": Design(
        runs(SSSST=30, SSSSS=30), 0.2, lambda *_: 12 * LATE, lambda _, i: 1.5 * (i % 5 == 0)
    ),
    "targets come after a longer wait": Design(
        runs(T=50, S=200), 0.4, lambda *_: 16 * LATE, lambda order, i: 0.15 * (order[i] == "T")
    ),
    "drift, as targets grow commoner": Design(
        lambda rng: "".join(np.where(rng.random(250) < np.linspace(0.05, 0.6, 250), "T", "S")),
        extra=lambda order, i: 40 * LATE * (1 - i / len(order)),
    ),
    "drift, with a target every third": Design(
        lambda _: "SST" * 80, extra=lambda order, i: 40 * LATE * (1 - i / len(order))
    ),
    "alternating labels": Design(lambda _: "ST" * 125, 0.5, after("S", 10 * LATE)),
    "blocks, with drift": Design(
        lambda _: ("S" * 40 + "T" * 40) * 3, extra=lambda _, i: 15 * LATE * np.sin(i / 13)
    ),
}


@dataclass
class Recording:
    """A simulated source with correlated, heavy-tailed noise. Targets get `effect` µV more."""

    design: Design
    seed: int
    effect: float = 0.0
    info: StreamInfo = field(init=False)

    def __post_init__(self) -> None:
        rng, design = np.random.default_rng(self.seed), self.design
        order = design.order(rng)
        steps = [design.interval + design.pause(order, i) for i in range(len(order))]
        onsets = 100 + np.round(np.cumsum(steps) * RATE).astype(int)
        noise = signal.lfilter([1], [1, -0.9], rng.standard_t(5, (4, onsets[-1] + 200)))
        self.data = 1.7e-6 * rng.normal(size=(4, 4)) @ noise
        for i, (at, label) in enumerate(zip(onsets, order, strict=True)):
            wave = (
                SENSORY + {"D": 30, "T": self.effect}.get(label, 0) * LATE + design.extra(order, i)
            )
            self.data[:, at : at + len(TIMES)] += np.outer([1, 0.8, 0.5, 0.3], wave) * 1e-6
        self.markers = [Marker(int(at), label) for at, label in zip(onsets, order, strict=True)]
        channels = describe_channels(("Pz", "Cz", "Fz", "Oz"), options=nv.SourceOptions())[0]
        self.info = StreamInfo("design", RATE, channels, self.data.shape[1], simulated=True)

    def events(self) -> Iterator[Event]:
        yield from self.markers
        yield Chunk(self.data)

    def close(self) -> None:
        pass


def is_present(source: object, detect: object, **settings: object) -> bool:
    return nv.run(source, detect=detect, settings=settings, stop_when_decided=True).decided


def alarms(design: Design, seeds: range, **settings: object) -> int:
    """In how many recordings without a difference one is found, with a look after every epoch."""
    detect = "T", design.standards
    return sum(is_present(Recording(design, seed), detect, **settings) for seed in seeds)


def children() -> list[tuple[Path, int]]:
    """Each child's recording, and the digit that they chose."""
    with (DATA / "digit-oddball" / "chosen.csv").open() as file:
        return [(DATA / "digit-oddball" / r["path"], int(r["digit"])) for r in csv.DictReader(file)]


def digit(number: int) -> str:
    return f"Stimulus/S  {number}"


def _simulated(repeats: int) -> None:
    total = 0
    for number, (name, design) in enumerate(DESIGNS.items()):
        found = alarms(design, range(number * repeats, (number + 1) * repeats))
        total += found
        interval = stats.binomtest(found, repeats).proportion_ci()
        unmatched = alarms(design, range(10), lookback=0)
        report(
            f"false alarms: {name}",
            f"{found} of {repeats} ({interval.low:.1%} to {interval.high:.1%}); "
            f"with lookback=0, {unmatched} of 10",
        )
    report("false alarms: all designs", f"{total} of {repeats * len(DESIGNS)}")
    short = Design(runs(SST=10, S=30), 1)
    for expect in ("any", "p300"):
        recordings = (Recording(short, seed, effect=9) for seed in range(repeats))
        found = sum(is_present(recording, "T:S", expect=expect) for recording in recordings)
        report(f"a 9 µV P300 after 10 targets, expect={expect}", f"{found} of {repeats}")


def _real() -> None:
    for expect in ("any", "p300"):
        found = [is_present(path, (digit(n), "rest"), expect=expect) for path, n in children()]
        report(f"children's chosen digit, expect={expect}", f"{sum(found)} of {len(found)}")
    found = [
        is_present(path, (digit(n), [digit(k) for k in range(1, 10) if k not in (n, chosen)]))
        for path, chosen in children()
        for n in range(1, 10)
        if n != chosen
    ]
    report("every other digit, with the chosen one left out", f"{sum(found)} of {len(found)}")
    for sense in ("visual", "auditory"):
        paths = sorted((DATA / "muse-oddball").glob(f"{sense}-*.csv"))
        found = [is_present(path, "2:1") for path in paths]
        report(f"single {sense} Muse runs", f"{sum(found)} of {len(found)}")
        joined = nv.run(paths, detect="2:1", stop_when_decided=True)
        targets = joined.evidence.conditions["2"]
        report(f"all {sense} Muse runs in turn", f"{joined.label} after {targets} targets")


def main() -> None:
    """False alarms of --detect on simulated designs, and what it finds in real recordings."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--repeats", type=int, default=100, help="Recordings for each design.")
    if repeats := parser.parse_args().repeats:
        _simulated(repeats)
    if DATA.is_dir():
        _real()
