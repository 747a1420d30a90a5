"""One self-contained HTML page on a validation."""

from pathlib import Path

from neuroverdict.report import drawing
from neuroverdict.report.cohort import descriptive, over_time, performance, setup
from neuroverdict.report.templates import write_page
from neuroverdict.training.evaluation.validation import Validation
from neuroverdict.training.prepared_cohort import Study


def write_report(study: Study, validation: Validation, path: Path, overwrite: bool) -> None:
    """Write the report on a cohort's validation."""
    write_page(
        "cohort/page.html.jinja",
        path,
        overwrite,
        evaluation=validation.evaluation,
        classes=study.classes,
        colours=drawing.COLOURS,
        scheme=setup.scheme_text(study, validation),
        repeated=len(validation.repeats) > 1,
        unscored=len(study.unscored),
        paired=descriptive.count_paired(study.dataset),
        performance=performance.plots(study, validation),
        evidence=over_time.plots(study, validation),
        subjects=over_time.subject_rows(validation),
        methods=descriptive.sections(study, validation.scheme.seed),
        setup=setup.plots(study, validation),
    )
