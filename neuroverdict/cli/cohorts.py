"""What `train`, `evaluate` and `predict` share: their options, and how results are shown."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from neuroverdict.base.metric_titles import METRIC_TITLES
from neuroverdict.base.output import RESEARCH_ONLY, printable
from neuroverdict.cli.console import say, say_json, say_table, warn
from neuroverdict.cli.options import Config, Set, gather_settings, option_group

if TYPE_CHECKING:
    from neuroverdict.training.evaluation.results import Evaluation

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


def _reading(
    label: Annotated[
        str | None,
        Option(metavar="RULE", help="A column, 'panss<88.5' or 'change(before,after)<=-25%'."),
    ] = None,
    task: Annotated[str | None, Option(help="The task to take from a BIDS folder.")] = None,
    session: Annotated[
        str | None, Option(help="The session to take from a BIDS folder or a table.")
    ] = None,
    jobs: Annotated[int, Option(metavar="N", help="Processes; -1 is one a core.")] = -1,
    dask: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to use.")] = None,
) -> dict[str, Any]:
    return {"label": label, "task": task, "session": session, "jobs": jobs, "dask": dask}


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
    no_cache: Annotated[bool, Option("--no-cache", help="Keep no features on disk.")] = False,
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


def show_evaluation(
    result: "Evaluation", as_json: bool, table: Path | None, overwrite: bool
) -> None:
    """Print the warnings, verdicts and metrics, and write the verdicts to `table` if given."""
    for text in result.warnings:
        warn(text)
    for subject in result.subjects:
        for text in subject.warnings:
            warn(f"Subject {printable(subject.subject)}: {text}")
    header = ("subject", "label", "predicted", "probability", "decided", "accepted", "rejected")
    rows = [[getattr(subject, key) for key in header] for subject in result.subjects]
    for row in rows:
        row[header.index("predicted")] = row[header.index("predicted")] or "no verdict"
    if as_json:
        say_json(result)
    else:
        say_table(header, [[_cell(value) for value in row] for row in rows])
        _show_metrics(result)
    if table:
        from neuroverdict.acquisition.tables.table import write_table

        reasons = [[*row, s.reason] for row, s in zip(rows, result.subjects, strict=True)]
        write_table(table, (*header, "reason"), reasons, overwrite)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:.3f}" if isinstance(value, float) else value


def _show_metrics(result: "Evaluation") -> None:
    simulated = " Simulated data." if result.simulated else ""
    positive = printable(result.positive)
    say(f"{result.method}, {result.n_subjects} subjects. Positive: {positive}.{simulated}")
    for key, title in METRIC_TITLES.items():
        if (value := getattr(result, key, None)) is not None:
            bounds = result.intervals.get(key)
            interval = f"  (95% interval {bounds[0]:.2f} to {bounds[1]:.2f})" if bounds else ""
            say(f"  {title:<22} {value:.3f}{interval}")
    for column, metrics in result.estimates.items():
        listed = ", ".join(f"{name.replace('_', ' ')} {v:.3g}" for name, v in metrics.items())
        say(f"  Estimate of {column}: {listed}")
    if result.n_no_verdict:
        say(f"  {'No verdict':<22} {result.n_no_verdict} of {len(result.subjects)}")
    if result.conclusion:
        say(printable(result.conclusion))
    say(RESEARCH_ONLY)
