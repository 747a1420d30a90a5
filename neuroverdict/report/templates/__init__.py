"""The frame, style sheet and macros that all reports share."""

from pathlib import Path

import jinja2
from markupsafe import Markup

from neuroverdict.base.output import RESEARCH_ONLY, atomic_path, printable
from neuroverdict.base.version import VERSION
from neuroverdict.report import drawing


def write_page(template: str, path: Path, overwrite: bool, /, **values: object) -> None:
    """Write one self-contained HTML file, in which all of `values` is escaped.

    `template` is a path inside `report` or `neuroverdict`, as `cohort/page.html.jinja`. Plots may
    be given as generators, so that each figure is drawn, saved and dropped in its turn.
    """
    folders = ("neuroverdict.report.templates", "neuroverdict.report", "neuroverdict")
    templates = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(folder, "") for folder in folders]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # Base64 needs neither of the two checks that users' text gets, which are slow on so much.
    templates.filters["data_uri"] = lambda figure: Markup(drawing.data_uri(figure))
    with drawing.style():
        page = templates.get_template(template).render(
            values, version=VERSION, research_only=RESEARCH_ONLY
        )
    with atomic_path(path, overwrite) as partial:
        partial.write_text(page, encoding="utf-8")
