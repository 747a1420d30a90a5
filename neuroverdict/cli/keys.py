"""`neuroverdict keys`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from neuroverdict.cli.console import say, warn
from neuroverdict.cli.options import Overwrite


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write them to.")],
    overwrite: Overwrite = False,
) -> None:
    """Make the CURVE keys that publishing beyond this machine needs."""
    from neuroverdict.inference.keys import create_keys

    if not create_keys(folder, overwrite):
        warn(f"The disk of {folder} cannot keep other users from reading the secret keys.")
    say(
        f"Wrote the keys to {folder}. Give that folder to `run --keys`.\n"
        "Copy publisher.key and subscriber.key_secret to a folder on each machine that may follow "
        "the run, and give it to `watch --keys` or `monitor --keys`."
    )
