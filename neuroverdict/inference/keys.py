"""CURVE keys, with which a publisher and its subscribers know each other and encrypt."""

from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from neuroverdict.base.errors import InputError
from neuroverdict.base.output import check_target
from neuroverdict.base.windows import keep_private

ROLES = ("publisher", "subscriber")


def create_keys(folder: Path, overwrite: bool) -> bool:
    """Write a key pair for each role, and return whether the owner alone can read them."""
    private = True
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        paths = [folder / f"{role}.key{end}" for role in ROLES for end in ("", "_secret")]
        for path in paths:
            check_target(path, overwrite)
        for path in paths:
            # Created for the owner alone before any secret is in it.
            path.unlink(missing_ok=True)
            path.touch(mode=0o600)
            private &= keep_private(path)
        for role in ROLES:
            zmq.auth.create_certificates(folder, role)
    except OSError as error:
        raise InputError(
            f"Cannot write keys to {folder}: {error.strerror}. Choose another."
        ) from error
    return private


def _load(path: Path) -> tuple[bytes, bytes]:
    try:
        public, secret = zmq.auth.load_certificate(path)
        keys = public, (secret or b"") if path.suffix == ".key_secret" else public
        if any(len(z85.decode(key)) != 32 for key in keys):
            raise ValueError("a key has the wrong length")
    except (OSError, ValueError, KeyError, IndexError) as error:
        raise InputError(
            f"{path} is missing or holds no CURVE key. Make keys with `neuroverdict keys DIR`, "
            "and copy those that it names."
        ) from error
    return keys


def secure_publisher(socket: zmq.Socket[bytes], folder: Path) -> set[bytes]:
    """Returns the keys of those who may subscribe: one for each `subscriber*.key`."""
    socket.curve_publickey, socket.curve_secretkey = _load(folder / "publisher.key_secret")
    socket.curve_server = True
    admitted = sorted(folder.glob("subscriber*.key")) or [folder / "subscriber.key"]
    return {z85.decode(_load(path)[0]) for path in admitted}


def secure_subscriber(socket: zmq.Socket[bytes], folder: Path) -> None:
    """Make a socket show the subscriber's key, and accept only the publisher's."""
    socket.curve_publickey, socket.curve_secretkey = _load(folder / "subscriber.key_secret")
    socket.curve_serverkey = _load(folder / "publisher.key")[0]
