"""ZeroMQ endpoints, and whether one stays on this machine."""

import ipaddress
import re

from neuroverdict.base.errors import InputError

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5577"


def parse_endpoint(text: str) -> tuple[str, bool]:
    """The endpoint as ZeroMQ wants it, and whether only this machine can reach it."""
    if text.startswith("ipc://"):
        return text, True
    found = re.fullmatch(r"tcp://(\[[0-9a-fA-F:]+\]|[\w.*-]+):(\d{1,5}|\*)", text)
    if not found or (found[2] != "*" and int(found[2]) > 65535):
        raise InputError(f"'{text}' is no endpoint. Write it like {DEFAULT_ENDPOINT}.")
    host = "127.0.0.1" if found[1].lower() == "localhost" else found[1]
    try:
        local = ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        local = False
    return f"tcp://{host}:{found[2]}", local
