"""One self-contained HTML page on a validation. Only `evaluate --report` imports this."""

from pathlib import Path

import jinja2

from neuroverdict.base.output import RESEARCH_ONLY, atomic_path, printable
from neuroverdict.base.version import VERSION
from neuroverdict.models.cohorts.study import Study
from neuroverdict.models.evaluation.validation import Validation
from neuroverdict.models.report import courses, descriptive, drawing, performance, setup


def write_report(study: Study, validation: Validation, path: Path, overwrite: bool) -> None:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["data_uri"] = drawing.data_uri
    # The exhibits are generators, so each figure is drawn, saved and dropped in its turn.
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
            paired=descriptive.count_paired(study.sample),
            performance=performance.exhibits(study, validation),
            evidence=courses.exhibits(study, validation),
            subjects=courses.subject_rows(validation),
            methods=descriptive.sections(study, validation.scheme.seed),
            setup=setup.exhibits(study, validation),
        )
    with atomic_path(path, overwrite) as partial:
        partial.write_text(page, encoding="utf-8")
