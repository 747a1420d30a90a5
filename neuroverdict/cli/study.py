"""`neuroverdict study`."""

import secrets
from contextlib import closing, suppress
from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Abort, Argument, Option, confirm

from neuroverdict.base.errors import InputError, import_extra
from neuroverdict.cli.browser import open_page
from neuroverdict.cli.console import interruptible, note, say
from neuroverdict.cli.options import parse_pairs


def command(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="The folder that holds study.toml.")],
    subject: Annotated[str, Option(metavar="ID", help="With --unattended: the participant.")] = "",
    session: Annotated[str, Option(metavar="ID", help="With --unattended: the session.")] = "",
    field: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="With --unattended: such as age=31. May be repeated."),
    ] = None,
    unattended: Annotated[
        bool, Option("--unattended", help="Run all blocks, without a browser or a key.")
    ] = False,
) -> None:
    """Run a study from one page, and keep its folder a BIDS dataset."""
    fields = parse_pairs("--field", field)
    if unattended and not subject:
        raise InputError("--unattended needs the participant's id. Add --subject ID.")
    if (subject or session or fields) and not unattended:
        raise InputError(
            "The page asks for the participant itself. To do without, add --unattended."
        )
    folder = folder.parent if folder.name == "study.toml" else folder
    if not (folder / "study.toml").exists():
        _offer_example(folder / "study.toml", ask=not unattended)
    from neuroverdict.study.protocol import Study
    from neuroverdict.study.runner import Runner

    with closing(Runner(Study(folder), note, interruptible)) as runner:
        runner.recover()
        if unattended:
            visit = runner.run_unattended(subject, session, fields)
            say(f"The report is {runner.dataset.report_path(visit.stem)}")
            return
        import_extra("starlette", "monitor")
        from neuroverdict.monitor.server import serving
        from neuroverdict.study.desk import Desk
        from neuroverdict.study.routes import study_app

        desk, token = Desk(runner), secrets.token_urlsafe(16)
        with serving(desk, 0, study_app(desk, token)) as url:
            say(f"The study's page is at {url}{token}/ until you press Ctrl-C.")
            open_page(f"{url}{token}/")
            desk.operate()


def _offer_example(path: Path, ask: bool) -> None:
    wanted = False
    with suppress(Abort):
        wanted = ask and confirm(
            f"There is no {path}. Write an example that runs on the simulator?"
        )
    if not wanted:
        raise InputError(
            f"There is no {path}. Check the folder's name or, for a commented example, run "
            "`neuroverdict study FOLDER` and answer y."
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes((files("neuroverdict.study") / "example.toml").read_bytes())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another folder.") from None
