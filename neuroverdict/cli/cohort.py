"""The commands that make and use models: on cohorts, and on one person's recordings."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from neuroverdict.base.errors import counted
from neuroverdict.base.output import RESEARCH_ONLY, check_target, printable
from neuroverdict.base.presentation import decisions_text
from neuroverdict.cli.archive import (
    MOST_SHOWN,
    Dask,
    Jobs,
    Recordings,
    Resume,
    RowTable,
    Timeout,
    batch_progress,
    end_batch,
    one_or_several,
)
from neuroverdict.cli.console import note, progress_bars, say, say_json, say_table, warn
from neuroverdict.cli.options import (
    Config,
    Json,
    Overwrite,
    SameSetup,
    Set,
    Trust,
    file_options,
    gather_settings,
    option_group,
    recording_options,
)

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import SourceOptions
    from neuroverdict.models.model import Model
    from neuroverdict.training.evaluation.results import Evaluation, SubjectResult

CohortPath = Annotated[Path, Argument(metavar="COHORT", help="A cohort table, or a BIDS folder.")]
MethodName = Annotated[
    str,
    Option(
        metavar="M",
        help="riemann, erp-linear, coherence-kpls, stockwell-knn, erp-mkl, alpha-wavelet, "
        "spectral-logistic or ensemble.",
    ),
]
TablePath = Annotated[
    Path | None, Option(metavar="FILE.csv", help="Also write each subject's verdict to a table.")
]
ReportPath = Annotated[
    Path | None, Option(metavar="FILE.html", help="Write a self-contained report.")
]
ModelPath = Annotated[Path, Option(metavar="MODEL", help="The model file to write.")]
NoCache = Annotated[bool, Option("--no-cache", help="Keep no features on disk.")]
_VERDICT_KEYS = ("subject", "label", "predicted", "probability", "decided", "accepted", "rejected")
_CLASSES_HELP = (
    "Each class and its markers, the positive class first, as in target=2,other=1,3. `rest` is "
    "every other stimulus. Give it once, or once for each recording."
)
_METHOD_HELP = (
    "erp-linear, the default, for evoked waves such as the P300. riemann for rhythms after a cue, "
    "as in motor imagery, with --set span=FROM,TO."
)


@file_options
def _reading(
    options: "SourceOptions",
    label: Annotated[
        str | None,
        Option(metavar="RULE", help="A column, 'panss<88.5' or 'change(before,after)<=-25%'."),
    ] = None,
    task: Annotated[str | None, Option(help="The task to take from a BIDS folder.")] = None,
    session: Annotated[
        str | None, Option(help="The session to take from a BIDS folder or a table.")
    ] = None,
    jobs: Jobs = -1,
    dask: Dask = None,
) -> dict[str, Any]:
    cohort = {"label": label, "task": task, "session": session, "options": options}
    return {**cohort, "jobs": jobs, "dask": dask}


def _fitting(
    positive: Annotated[
        str | None, Option(metavar="LABEL", help="The class whose probability is given.")
    ] = None,
    negative: Annotated[
        str | None,
        Option(metavar="LABEL", help="The class to compare it with. Any others are left out."),
    ] = None,
    pairs: Set = None,
    config: Config = None,
    norms: Annotated[
        Path | None, Option(metavar="COHORT", help="Healthy people to z-score features against.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="Seeds the folds and forests.")] = 0,
    no_cache: NoCache = False,
) -> dict[str, Any]:
    settings = gather_settings(config, pairs)
    return {
        "positive": positive,
        "negative": negative,
        "settings": settings,
        "norms": norms,
        "seed": seed,
        "cache": not no_cache,
    }


reading_options = option_group("reading", _reading)
fitting_options = option_group("fitting", _fitting)


def _verdict_cells(subject: "SubjectResult") -> list[object]:
    predicted = "failed" if subject.error else subject.predicted or "no verdict"
    return [predicted if key == "predicted" else getattr(subject, key) for key in _VERDICT_KEYS]


def _show_verdicts(result: "Evaluation") -> None:
    say_table(_VERDICT_KEYS, [list(map(_cell, _verdict_cells(each))) for each in result.subjects])


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.3f}"
    return "-" if value is None else value


def _show_metrics(result: "Evaluation") -> None:
    simulated = " Simulated data." if result.simulated else ""
    positive = printable(result.positive)
    say(f"{result.method}, {result.n_subjects} subjects. Positive: {positive}.{simulated}")
    for title, text in result.facts():
        say(f"  {title:<22} {text}")
    if result.conclusion:
        say(printable(result.conclusion))
    say(RESEARCH_ONLY)


def simulate_command(
    method: Annotated[
        str, Option(metavar="M", help="The method whose device, task and effect to simulate.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")],
    subjects: Annotated[int, Option(metavar="N", help="Controls and patients together.")] = 20,
    seed: Annotated[int, Option(metavar="S", help="The same seed gives the same cohort.")] = 0,
    effect: Annotated[
        str,
        Option(
            metavar="X", help="How far the groups differ: from 0 (not at all) to 5, or 'realistic'."
        ),
    ] = "1",
    seconds: Annotated[
        float | None, Option(metavar="S", help="Each recording's length; by default the method's.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write simulated recordings and DIR/cohort.csv."""
    from neuroverdict.acquisition.simulator import simulate_cohort

    with progress_bars() as progress:
        table = simulate_cohort(
            method,
            out,
            subjects=subjects,
            seed=seed,
            effect=effect,
            seconds=seconds,
            overwrite=overwrite,
            progress=progress,
        )
    say(f"Wrote {subjects} simulated recordings, listed in {table}.")


@reading_options
@fitting_options
def train_command(
    cohort: CohortPath,
    out: ModelPath,
    reading: dict[str, Any],
    fitting: dict[str, Any],
    method: MethodName = "riemann",
    overwrite: Overwrite = False,
) -> None:
    """Fit a model on a cohort, and calibrate it."""
    check_target(out, overwrite)
    from neuroverdict.api.cohorts import train

    with progress_bars() as progress:
        model = train(cohort, method, progress=progress, **reading, **fitting)
    model.save(out, overwrite=overwrite)
    warn(*model.warnings)
    negative, positive = map(printable, model.classes)
    subjects = f"{model.n_subjects} {'simulated ' if model.simulated else ''}subjects"
    say(f"Wrote {out}: {method}, {positive} (positive) against {negative}, from {subjects}.")
    say("It scores:" + "".join(f"\n  {printable(name)}" for name in model.selected[:40]))
    if len(model.selected) > 40:
        say(f"  and {len(model.selected) - 40} more")
    say(f"Out-of-fold AUC {model.validation['auc']:.2f}. `evaluate` validates it in full.")
    if model.threshold:
        say(f"It decides at a probability of {model.threshold:.0%}.")
        say(f"The left-out subjects gave {decisions_text(model.validation)}.")
    say(RESEARCH_ONLY)


@reading_options
@fitting_options
def evaluate_command(
    cohort: CohortPath,
    reading: dict[str, Any],
    fitting: dict[str, Any],
    method: MethodName = "riemann",
    folds: Annotated[
        str,
        Option(
            metavar="K|loso|site",
            help="Folds of subjects, or leave out one subject or site at a time.",
        ),
    ] = "10",
    repeats: Annotated[int, Option(metavar="N", help="Repeat with other folds.")] = 1,
    permutations: Annotated[
        int, Option(metavar="N", help="Repeat with shuffled labels, for a p-value.")
    ] = 0,
    report: ReportPath = None,
    table: TablePath = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Validate a method on a cohort: nested, and subject by subject."""
    if table:
        check_target(table, overwrite)
    from neuroverdict.acquisition.tables.table import write_table
    from neuroverdict.api.cohorts import evaluate

    with progress_bars() as progress:
        result = evaluate(
            cohort,
            method,
            folds=_parse_folds(folds),
            repeats=repeats,
            permutations=permutations,
            report=report,
            overwrite=overwrite,
            progress=progress,
            **reading,
            **fitting,
        )
    warn(*result.warnings)
    for subject in result.subjects:
        warn(*(f"Subject {printable(subject.subject)}: {text}" for text in subject.warnings))
    if as_json:
        say_json(result)
    else:
        _show_verdicts(result)
        _show_metrics(result)
    if table:
        rows = [[*_verdict_cells(subject), subject.reason] for subject in result.subjects]
        write_table(table, (*_VERDICT_KEYS, "reason"), rows, overwrite)
    if report:
        note(f"Wrote {report}")


def _parse_folds(text: str) -> Any:
    """`evaluate` itself says which words it knows."""
    return int(text) if text.isdecimal() else text.lower()


@reading_options
def predict_command(
    archive: Recordings,
    model: Annotated[str, Option(metavar="FILE", help="A model file, or alpha-t4.")],
    reading: dict[str, Any],
    table: RowTable = None,
    resume: Resume = False,
    timeout: Timeout = 30.0,
    trust: Trust = None,
    same_setup: SameSetup = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Give final verdicts on many recordings, with metrics if they are labelled."""
    from neuroverdict.api.cohorts import predict
    from neuroverdict.models.model import load_model

    reading["options"] = replace(reading["options"], same_setup=same_setup, timeout=timeout)
    with batch_progress(table) as progress:
        result = predict(
            one_or_several(archive),
            load_model(model, trusted=trust) if trust else model,
            table=table,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
            **reading,
        )
    if as_json:
        say_json(result)
    else:
        if not table or len(result.subjects) <= MOST_SHOWN:
            _show_verdicts(result)
        _show_metrics(result)
    warn(*result.warnings)
    end_batch(table, len(result.subjects), sum(bool(each.error) for each in result.subjects))


@reading_options
def adapt_command(
    model: Annotated[str, Argument(metavar="MODEL", help="The model file from another lab.")],
    cohort: CohortPath,
    out: ModelPath,
    reading: dict[str, Any],
    trust: Trust = None,
    overwrite: Overwrite = False,
) -> None:
    """Carry a model to another lab, with that lab's own people."""
    check_target(out, overwrite)
    from neuroverdict.api.adaptation import adapt
    from neuroverdict.models.model import load_model

    loaded = load_model(model, trusted=trust or ())
    with progress_bars() as progress:
        adapted = adapt(loaded, cohort, progress=progress, **reading)
    adapted.save(out, overwrite=overwrite)
    warn(*adapted.warnings)
    say(f"Wrote {out}: {adapted.method}, adapted to this lab.")
    area = adapted.validation.get("local_auc")
    if area is not None:
        say(f"Its local AUC is {area:.2f}.")
    if adapted.threshold:
        say(f"It decides at a probability of {adapted.threshold:.0%}.")
    say(RESEARCH_ONLY)


@reading_options
def features_command(
    archive: Recordings,
    method: MethodName,
    out: Annotated[Path, Option(metavar="FILE.csv", help="The table to write.")],
    reading: dict[str, Any],
    resume: Resume = False,
    timeout: Timeout = 30.0,
    pairs: Set = None,
    config: Config = None,
    no_cache: NoCache = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a method's features as a table, with a row for each subject or recording."""
    from neuroverdict.api.feature_batch import computed_features
    from neuroverdict.archive.batch import BatchPlan
    from neuroverdict.archive.listing import list_archive

    settings, jobs, dask = gather_settings(config, pairs), reading.pop("jobs"), reading.pop("dask")
    reading["options"] = replace(reading["options"], timeout=timeout)
    found = list_archive(one_or_several(archive), **reading)
    with batch_progress(out) as progress:
        plan = BatchPlan(out, resume, overwrite, jobs, dask, progress)
        with computed_features(found, method, settings, not no_cache, plan) as computed:
            batch = computed.batch
    done = {case.subject for index, case in enumerate(found.cases) if index not in batch.errors}
    subjects = counted(len(done), "simulated subjects" if batch.simulated else "subjects")
    say(f"Wrote {out}: {len(computed.names)} features of {method}, for {subjects}.")
    warn(*batch.warnings)
    end_batch(None, len(found.cases), len(batch.errors))


@recording_options
def train_decoder_command(
    recordings: Annotated[list[str], Argument(metavar="RECORDING...", help="One or more files.")],
    classes: Annotated[list[str], Option(metavar="NAME=MARKER,...", help=_CLASSES_HELP)],
    out: ModelPath,
    options: "SourceOptions",
    method: Annotated[str | None, Option(metavar="NAME", help=_METHOD_HELP)] = None,
    windows: Annotated[
        bool, Option("--windows", help="Decode states: marked blocks, or one recording each.")
    ] = False,
    pairs: Set = None,
    config: Config = None,
    report: ReportPath = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Fit and validate a decoder of one person's epochs or states."""
    check_target(out, overwrite)
    from neuroverdict.api.decoders import train_decoder
    from neuroverdict.training.decoders.classes import parse_classes

    with progress_bars() as progress:
        model = train_decoder(
            recordings,
            parse_classes(classes),
            method=method,
            windows=windows,
            report=report,
            overwrite=overwrite,
            settings=gather_settings(config, pairs),
            options=options,
            progress=progress,
        )
    model.save(out, overwrite=overwrite)
    warn(*model.warnings)
    if as_json:
        facts = {"classes": model.classes, "positive": model.classes[-1]}
        others = {"threshold": model.threshold, "simulated": model.simulated}
        say_json({**facts, **model.validation, **others, "warnings": model.warnings})
    else:
        _show_decoder(model, out, windows)
    if report:
        note(f"Wrote {report}")


def _show_decoder(model: "Model", out: Path, windows: bool) -> None:
    *others, positive = map(printable, model.classes)
    unit = "simulated recordings" if model.simulated else "recordings"
    say(
        f"Wrote {out}: a decoder of {positive} against {', '.join(others)}, from "
        f"{counted(model.n_subjects, unit)}."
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
