"""`neuroverdict replay`."""

import os
import shlex
import subprocess
from contextlib import ExitStack, closing
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from neuroverdict.base.errors import InputError
from neuroverdict.cli import console
from neuroverdict.cli.options import Speed, parse_speed, source_options

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import SourceOptions

_PORT = 8888


class Protocol(StrEnum):
    """The choices of --to."""

    LSL = "lsl"
    ACTIVIEW = "actiview"


@source_options
def command(
    file: Annotated[str, Argument(metavar="FILE", help="A recording, or sim:DEVICE.")],
    to: Annotated[Protocol, Option(help="The protocol to serve.")],
    options: "SourceOptions",
    name: Annotated[
        str | None, Option(help="The LSL stream's name; by default the file's.")
    ] = None,
    port: Annotated[
        int | None, Option(min=0, max=65535, help=f"ActiView's port; by default {_PORT}.")
    ] = None,
    speed: Speed = "1",
) -> None:
    """Serve a recording as if it were the device. It starts once a consumer connects."""
    from neuroverdict.acquisition.live.serve_actiview import ActiViewLayout, ActiViewServer
    from neuroverdict.acquisition.live.serve_lsl import LslServer
    from neuroverdict.acquisition.open import open_source

    if (port if to is Protocol.LSL else name) is not None:
        raise InputError("--name is for --to lsl, and --port for --to actiview. Leave it out.")
    pace = parse_speed(speed)
    server: LslServer | ActiViewServer
    with ExitStack() as stack:
        source = stack.enter_context(closing(open_source(file, replace(options, speed=pace))))
        if source.live:
            raise InputError(f"{file} is live. Record it first, and replay the recording.")
        warnings = list(source.info.warnings)
        if to is Protocol.LSL:
            name = name or Path(file).stem.replace(":", "-")
            server = LslServer(source, name, local=options.local, fast=pace is None or pace > 1)
            client = [f"lsl:{name}", *["--local"] * options.local]
        else:
            with closing(open_source(file, options)) as unpaced:
                plan = ActiViewLayout(unpaced)
            server = ActiViewServer(source, plan, _PORT if port is None else port)
            client = [f"actiview:127.0.0.1:{server.port}", *plan.client_options()]
            warnings += plan.warnings
            for label, code in plan.codes.items():
                if label != str(code):
                    console.note(f"Marker '{label}' is sent as trigger code {code}.")
        stack.callback(server.close)
        for text in warnings:
            console.warn(text)
        with console.interruptible() as stop:
            console.note("Waiting for a consumer, such as:")
            quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
            console.say(quote(["neuroverdict", "run", *client]))
            server.serve(stop)
            console.note(f"Sent {server.samples} samples and {server.markers} markers.")
