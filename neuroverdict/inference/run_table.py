"""`run --table`: a row for each verdict, trial, epoch and window, written while the run goes on."""

import csv
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import asdict

from neuroverdict.acquisition.tables.table import as_text
from neuroverdict.base.output import writing
from neuroverdict.base.presentation import display_unit, squared
from neuroverdict.inference.messages import Epoch, Features, Measure, Message, Trial, Verdict, topic
from neuroverdict.inference.plan import Plan
from neuroverdict.inference.stages.features import FeatureStage
from neuroverdict.inference.stages.stage import Stage

NO_VERDICT = "no verdict"
_OF_VERDICT = ("method", "label", "probability", "score", "e_value", "decided", "final")
_OF_EPOCH = ("label", "onset", "accepted", "count")


class RunTable:
    """The columns are those that the run's stages can fill. Each row is flushed as it is written.

    `type` is `verdict`, `trial`, `epoch`, `difference` or `features`. `reason` says why a verdict
    is lacking or undecided, or what is wrong with an epoch or a window. A cell that does not apply,
    or is of a bad channel, is empty.
    """

    def __init__(self, path: Path, plan: Plan, stages: Sequence[Stage]) -> None:
        self._path = path
        header = ["type", "stream_time"]
        if plan.has_verdict:
            header += [*_OF_VERDICT, "accepted", "rejected", "simulated", "warnings"]
        if plan.decoder:
            header.append("marker")
        self._has_epochs = bool(plan.epochs or plan.measure)
        self._epoch_method = None if plan.epochs else "detect"
        if self._has_epochs:
            header += [name for name in _OF_EPOCH if name not in header]
            blank = [cell for stage in stages for m in stage.measures for cell in _measure_cells(m)]
            header += dict.fromkeys(blank)
        header += _prefixed("probability", dict.fromkeys(plan.alternatives))
        header += _prefixed("estimate", dict.fromkeys(plan.estimated))
        header.append("reason")
        self._keys = list(header)
        self._factors: dict[str, np.ndarray] = {}
        for stage in stages:
            if isinstance(stage, FeatureStage):
                header += self._power_columns(stage)
        self._blank = [""] * (len(header) - len(self._keys))
        is_tsv = path.suffix.lower() == ".tsv"
        # Excel needs the byte-order mark to show µ, whereas BIDS tools do not expect one.
        labels = [*header, *plan.epochs, *(plan.model.classes if plan.model else ())]
        plain = is_tsv or "".join(labels).isascii()
        with writing(self._path):
            self._file = path.open("w", newline="", encoding="utf-8" if plain else "utf-8-sig")
        self._writer = csv.writer(
            self._file, delimiter="\t" if is_tsv else ",", lineterminator="\n"
        )
        self._write(header)

    def _power_columns(self, stage: FeatureStage) -> Iterator[str]:
        units, factors = zip(*(display_unit(c.unit) for c in stage.channels), strict=True)
        kinds = {
            "bandpower": (list(stage.bands), ""),
            "welch": ([f"{freq:g} Hz" for freq in stage.freqs], "/Hz"),
        }
        for kind, (names, density) in kinds.items():
            if kind in stage.kinds:
                self._factors[kind] = np.square(factors)[:, None]
                for channel, unit in zip(stage.channels, units, strict=True):
                    yield from (f"{channel.name} {n} ({squared(unit)}{density})" for n in names)

    def add(self, message: Message) -> None:
        """Write a row, if the message is of a kind that has one."""
        cells: dict[str, object] = {"type": topic(message), "stream_time": message.stream_time}
        powers: list[object] = list(self._blank)
        if isinstance(message, Verdict | Trial):
            cells = asdict(message) | cells | _prefixed("probability", message.probabilities)
            cells["label"] = NO_VERDICT if message.label is None else message.label
            if isinstance(message, Verdict):
                cells |= asdict(message.evidence) | _prefixed("estimate", message.estimates)
                cells["warnings"] = " ".join(message.warnings)
        elif isinstance(message, Epoch) and self._has_epochs:
            self._add_epoch(message)
            return
        elif isinstance(message, Features) and self._factors:
            cells["reason"] = message.fault
            blocks = [getattr(message, kind).power * by for kind, by in self._factors.items()]
            values = np.concatenate([block.ravel() for block in blocks]).tolist()
            powers = [f"{value:.7g}" if math.isfinite(value) else "" for value in values]
        else:
            return
        self._write([*map(cells.get, self._keys), *powers])

    def _add_epoch(self, epoch: Epoch) -> None:
        rows = []
        if epoch.method == self._epoch_method:
            rows.append((asdict(epoch) | {"type": "epoch"}, epoch.measures))
        if epoch.difference and epoch.accepted:
            rows.append(
                ({"type": "difference", "stream_time": epoch.stream_time}, epoch.difference)
            )
        for cells, measures in rows:
            for measure in measures:
                cells |= _measure_cells(measure)
            self._write([*map(cells.get, self._keys), *self._blank])

    def _write(self, row: Sequence[object]) -> None:
        with writing(self._path):
            self._writer.writerow(map(as_text, row))
            self._file.flush()

    def close(self) -> None:
        """Close the file. All rows are already in it."""
        with writing(self._path):
            self._file.close()


def _measure_cells(measure: Measure) -> dict[str, object]:
    """`value` is of the row's own epoch. The other figures are of the average so far."""
    unit, factor = display_unit(measure.unit)
    figures = {
        f"value ({unit})": (measure.value, factor),
        f"amplitude ({unit})": (measure.amplitude, factor),
        f"sme ({unit})": (measure.sme, factor),
        "latency (ms)": (measure.latency, 1000),
        "latency_se (ms)": (measure.latency_se, 1000),
    }
    cells = {
        name: None if figure is None else float(f"{figure * by:.7g}")
        for name, (figure, by) in figures.items()
    }
    return _prefixed(measure.name, {**cells, "count": measure.count})


def _prefixed(word: str, values: Mapping[str, object]) -> dict[str, object]:
    return {f"{word} {name}": value for name, value in values.items()}
