"""One self-contained HTML page on a validation."""

from pathlib import Path

import jinja2

from neuroverdict.base.output import RESEARCH_ONLY, atomic_path, printable
from neuroverdict.base.version import VERSION
from neuroverdict.report import drawing
from neuroverdict.report.cohort import descriptive, over_time, performance, setup
from neuroverdict.training.evaluation.validation import Validation
from neuroverdict.training.study import Study


def write_report(study: Study, validation: Validation, path: Path, overwrite: bool) -> None:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("neuroverdict.report.cohort", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["data_uri"] = drawing.data_uri
    # The plots are generators, so each figure is drawn, saved and dropped in its turn.
    with drawing.style():
        page = templates.get_template("page.html.jinja").render(
            version=VERSION,
            research_only=RESEARCH_ONLY,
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
    with atomic_path(path, overwrite) as partial:
        partial.write_text(page, encoding="utf-8")
