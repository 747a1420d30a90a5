"""One self-contained HTML page on a validation."""

from pathlib import Path

from neuroverdict.report import drawing
from neuroverdict.report.cohort import descriptive, over_time, performance, setup
from neuroverdict.report.templates import write_page
from neuroverdict.training.evaluation.validation import Validation
from neuroverdict.training.prepared_cohort import PreparedCohort


def write_report(
    cohort: PreparedCohort, validation: Validation, path: Path, overwrite: bool
) -> None:
    """Write the report on a cohort's validation."""
    write_page(
        "cohort/page.html.jinja",
        path,
        overwrite,
        evaluation=validation.evaluation,
        classes=cohort.classes,
        colours=drawing.COLOURS,
        scheme=setup.scheme_text(cohort, validation),
        repeated=len(validation.repeats) > 1,
        unscored=len(cohort.unscored),
        paired=descriptive.count_paired(cohort.dataset),
        performance=performance.plots(cohort, validation),
        evidence=over_time.plots(cohort, validation),
        subjects=over_time.subject_rows(validation),
        methods=descriptive.sections(cohort, validation.scheme.seed),
        setup=setup.plots(cohort, validation),
    )
