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
    from neuroverdict.inference.messages import Status
    from neuroverdict.inference.subscriber import Subscriber
    from neuroverdict.inference.wire import TOPICS

    state = ""
    with Subscriber(endpoint, topics=(*TOPICS, "trial"), keys=keys, timeout=timeout) as subscriber:
        note(f"Listening to {endpoint}")
        with viewer(as_json, "a run") as view:
            for message in subscriber:
                view(message)
                state = message.state if isinstance(message, Status) else state
    if state in ("lost", "failed"):
        raise SourceLostError(f"The run ended early ({state}). Its own terminal says why.")
