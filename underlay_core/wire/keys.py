"""CURVE certificates: making them, and admitting only the listed ones."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import zmq

from underlay_core.errors import InputError

ROLES = ("basestation", "channel", "su", "monitor")


def make_keys(folder: Path) -> None:
    """A public `ROLE.key` and a secret `ROLE.key_secret` for each role."""
    from zmq.auth import create_certificates

    if any(folder.glob("*.key*")):
        raise InputError(f"{folder} already holds keys. Choose another folder, or remove them.")
    mask = os.umask(0o077)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for role in ROLES:
            create_certificates(folder, role)
    finally:
        os.umask(mask)


class _Listed(NamedTuple):
    """What pyzmq's authenticator asks about each client."""

    keys: frozenset[bytes]

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self.keys


class Keyring:
    """One role's secret key, and everyone's public ones."""

    def __init__(self, folder: Path, role: str) -> None:
        self._folder = folder
        self._public, secret = _load(folder / f"{role}.key_secret")
        if secret is None:
            raise InputError(f"{folder / role}.key_secret holds no secret key")
        self._secret = secret

    def secure_client(self, socket: zmq.Socket[bytes], server_role: str) -> None:
        socket.curve_secretkey, socket.curve_publickey = self._secret, self._public
        socket.curve_serverkey = _load(self._folder / f"{server_role}.key")[0]

    def secure_server(self, socket: zmq.Socket[bytes], domain: str) -> None:
        socket.curve_secretkey, socket.curve_publickey = self._secret, self._public
        socket.curve_server = True
        socket.zap_domain = domain.encode()

    def listed(self, roles: Iterable[str]) -> _Listed:
        """The keys named `ROLE.key` or `ROLE-anything.key`."""
        patterns = [pattern for role in roles for pattern in (f"{role}.key", f"{role}-*.key")]
        files = [file for pattern in patterns for file in self._folder.glob(pattern)]
        return _Listed(frozenset(_load(file)[0] for file in files))


def _load(file: Path) -> tuple[bytes, bytes | None]:
    from zmq.auth import load_certificate  # brings in asyncio, which a node without keys spares

    try:
        public, secret = load_certificate(file)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "it is missing or is no certificate"
        raise InputError(f"{file}: {cause}. `underlay keys DIR` makes a set.") from None
    if any(key is not None and len(key) != 40 for key in (public, secret)):
        raise InputError(f"{file}: the key is damaged. Copy the file again.")
    return public, secret
