"""`neuroverdict watch`."""

from typing import Annotated

from typer import Argument, Option

from neuroverdict.base.endpoint import DEFAULT_ENDPOINT
from neuroverdict.base.errors import SourceLostError
from neuroverdict.cli.console import note
from neuroverdict.cli.options import Json, Keys


def command(
    endpoint: Annotated[str, Argument(help="Where the run publishes.")] = DEFAULT_ENDPOINT,
    keys: Keys = None,
    timeout: Annotated[
        float, Option(metavar="SECONDS", min=0, help="Give up once a run is silent for this long.")
    ] = 30.0,
    as_json: Json = False,
) -> None:
    """Follow a run in the terminal, until it ends."""
    from neuroverdict.cli.view import viewer
    from neuroverdict.inference.subscriber import Subscriber

    with Subscriber(endpoint, keys=keys) as subscriber:
        note(f"Listening to {endpoint}")
        with viewer(as_json) as view:
            message = subscriber.receive()
            while message is not None:
                view(message)
                if subscriber.ended:
                    return
                message = subscriber.receive(timeout)
    raise SourceLostError(
        f"The run at {endpoint} has been silent for {timeout:g} s, and gave no final verdict. "
        "Check that it is still running."
    )
