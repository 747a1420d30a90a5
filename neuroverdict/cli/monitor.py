"""`neuroverdict monitor`."""

from typing import Annotated

from typer import Argument, Option

from neuroverdict.base.endpoint import DEFAULT_ENDPOINT
from neuroverdict.cli.console import interruptible, say
from neuroverdict.cli.options import Keys


def command(
    endpoint: Annotated[str, Argument(help="Where the run publishes.")] = DEFAULT_ENDPOINT,
    port: Annotated[
        int, Option(metavar="P", min=0, max=65535, help="The page's port; 0 is any that is free.")
    ] = 8577,
    keys: Keys = None,
) -> None:
    """Follow runs in a browser, until Ctrl-C. The page is served on loopback only."""
    from neuroverdict.cli.browser import open_page
    from neuroverdict.monitor.server import serve

    def announce(url: str) -> None:
        say(f"The monitor is at {url} and follows {endpoint}. Ctrl-C ends it.")
        open_page(url)

    with interruptible() as stop:
        serve(endpoint, port, keys, stop, on_serving=announce)
