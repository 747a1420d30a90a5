"""`neuroverdict train-decoder`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from neuroverdict.base.output import RESEARCH_ONLY, check_target, printable
from neuroverdict.cli.console import note, progress_bars, say, say_json, warn
from neuroverdict.cli.options import (
    Config,
    Json,
    Overwrite,
    Set,
    gather_settings,
    recording_options,
)

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import SourceOptions
    from neuroverdict.models.model import Model

_CLASSES_HELP = (
    "Each class and its markers, the positive class first, as in target=2,other=1,3. `rest` is "
    "every other stimulus. Give it once, or once for each recording."
)
_METHOD_HELP = (
    "erp-linear, the default, for evoked waves such as the P300. riemann for rhythms after a cue, "
    "as in motor imagery, with --set span=FROM,TO."
)


@recording_options
def command(
    recordings: Annotated[list[str], Argument(metavar="RECORDING...", help="One or more files.")],
    classes: Annotated[list[str], Option(metavar="NAME=MARKER,...", help=_CLASSES_HELP)],
    out: Annotated[Path, Option(metavar="MODEL", help="The model file to write.")],
    options: "SourceOptions",
    method: Annotated[str | None, Option(metavar="NAME", help=_METHOD_HELP)] = None,
    windows: Annotated[
        bool, Option("--windows", help="Decode states: marked blocks, or one recording each.")
    ] = False,
    pairs: Set = None,
    config: Config = None,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Write a self-contained report.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Fit and validate a decoder of one person's epochs or states."""
    check_target(out, overwrite)
    from neuroverdict.api.decoders import train_decoder

    with progress_bars() as progress:
        model = train_decoder(
            recordings,
            classes,
            method=method,
            windows=windows,
            report=report,
            overwrite=overwrite,
            settings=gather_settings(config, pairs),
            options=options,
            progress=progress,
        )
    model.save(out, overwrite=overwrite)
    for text in model.warnings:
        warn(text)
    if as_json:
        facts = {"classes": model.classes, "positive": model.classes[-1]}
        others = {"threshold": model.threshold, "simulated": model.simulated}
        say_json({**facts, **model.validation, **others, "warnings": model.warnings})
    else:
        _show(model, out, windows)
    if report:
        note(f"Wrote {report}")


def _show(model: "Model", out: Path, windows: bool) -> None:
    *others, positive = map(printable, model.classes)
    simulated = " simulated" * model.simulated
    plural = "s" * (model.n_subjects > 1)
    say(
        f"Wrote {out}: a decoder of {positive} against {', '.join(others)}, from "
        f"{model.n_subjects}{simulated} recording{plural}."
    )
    say(
        f"On single left-out {'windows' if windows else 'epochs'}, its AUC is "
        f"{model.validation['auc']:.2f} and its balanced accuracy is "
        f"{model.validation['balanced_accuracy']:.2f}."
    )
    if area := model.validation.get("verdict_auc"):
        say(f"Its verdicts, which follow the last three seconds, have an AUC of {area:.2f}.")
    if model.threshold:
        say(f"With --choose, it decides at a probability of {model.threshold:.0%}.")
    say(RESEARCH_ONLY)
