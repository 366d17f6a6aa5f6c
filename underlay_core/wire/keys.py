"""CURVE certificates: making them, and admitting only the listed ones."""

import functools
import os
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

import zmq

from underlay_core.errors import InputError
from underlay_core.program.logs import Throttle, log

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


class _Admitted:
    """What pyzmq's authenticator asks about each client of one socket."""

    def __init__(self, owners: dict[bytes, set[str]], roles: Sequence[str]) -> None:
        self._owners = owners
        self._roles = roles
        self._refusals = Throttle()

    def callback(self, domain: str, key: bytes) -> bool:
        held = self._owners.get(key, set())
        is_admitted = not held.isdisjoint(self._roles)
        if not is_admitted and self._refusals.allows(time.monotonic()):
            why = wrong_role(held, " or ".join(self._roles)) if held else "its key is not listed"
            log.warning("refused a connection to %s: %s", domain, why)
        return is_admitted


def wrong_role(held: Iterable[str], needed: str) -> str:
    roles = " and ".join(sorted(held))
    return f"its key is listed for the role {roles}, and it needs one for {needed}"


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

    @functools.cached_property
    def owners(self) -> dict[bytes, set[str]]:
        """The roles of each key that is named `ROLE.key` or `ROLE-anything.key`."""
        owners: dict[bytes, set[str]] = {}
        for role in ROLES:
            for file in (*self._folder.glob(f"{role}.key"), *self._folder.glob(f"{role}-*.key")):
                owners.setdefault(_load(file)[0], set()).add(role)
        return owners

    def admitting(self, roles: Sequence[str]) -> _Admitted:
        return _Admitted(self.owners, roles)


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
