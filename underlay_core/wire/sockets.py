"""ZeroMQ sockets, set up so that nothing ever blocks, queues without bound or lingers for ever."""

import os
import secrets
from collections.abc import Sequence
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Self

import zmq

from underlay_core.addresses import Address
from underlay_core.limits import MAX_MESSAGE_BYTES, MAX_USERS
from underlay_core.wire.binding import bind_failure, listening_host
from underlay_core.wire.keys import Keyring

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

Socket = zmq.Socket[bytes]

# Room for a poll and its repeat for every user that one process can host.
QUEUE_LENGTH = 4 * MAX_USERS
LINGER_MS = 500
# Set by a launcher, to a name of its own. Its nodes then also listen on Unix sockets under that
# name, and reach each other by those, which cost less than TCP.
SHORTCUT = "UNDERLAY_SHORTCUT"


class Sockets:
    """One process's sockets, all under its keys if it has any."""

    def __init__(self, role: str, keys: Path | None = None, insecure: bool = False) -> None:
        self.may_expose = insecure or keys is not None
        self._keyring = Keyring(keys, role) if keys else None
        self._authenticator: ThreadAuthenticator | None = None
        self._context = zmq.Context()
        self._open: list[Socket] = []
        self._shortcut = os.environ.get(SHORTCUT)
        # Random, so that a restarted node is a new peer; ZeroMQ reserves a leading zero byte.
        self._routing_id = secrets.token_hex(8).encode()

    def listen(
        self, kind: int, address: Address, admit: Sequence[str], queue: int = QUEUE_LENGTH
    ) -> Socket:
        """A bound socket. With keys, only clients of the roles in `admit` get in."""
        host = listening_host(address.host, may_expose=self.may_expose)
        socket = self._socket(kind, queue)
        socket.backlog = MAX_USERS
        if kind == zmq.ROUTER:
            socket.router_handover = True
            socket.router_mandatory = True
        else:
            socket.maxmsgsize = 4096  # a subscriber has only a handshake and a topic to say
        if self._keyring:
            self._admit(self._keyring, socket, str(address), admit)
        try:
            socket.bind(str(Address(host, address.port)))
            if self._shortcut:
                socket.bind(self._unix(address))
        except zmq.ZMQError as error:
            raise bind_failure(error.errno, str(address), "give --bind another port") from None
        return socket

    def connect(self, kind: int, address: Address, server: str, topics: Sequence[bytes]) -> Socket:
        """A DEALER, or a SUB that subscribes to `topics`."""
        socket = self._socket(kind, QUEUE_LENGTH)
        socket.reconnect_ivl = 50
        if kind == zmq.DEALER:
            socket.routing_id = self._routing_id
            socket.immediate = True  # what cannot be sent now is dropped, not saved up
        else:
            for topic in topics:
                socket.subscribe(topic)
        if self._keyring:
            self._keyring.secure_client(socket, server)
        socket.connect(self._unix(address) if self._shortcut else str(address))
        return socket

    @property
    def has_keys(self) -> bool:
        return self._keyring is not None

    def roles_of(self, frame: zmq.Frame) -> set[str]:
        """Of the key that it was sent under, which the authenticator gives as the user's id."""
        assert self._keyring is not None
        return self._keyring.owners.get(str(frame.get("User-Id")).encode(), set())

    def discard(self, socket: Socket) -> None:
        self._open.remove(socket)
        socket.close(linger=0)

    def _unix(self, address: Address) -> str:
        """In Linux's abstract namespace, so that no file is left behind."""
        return f"ipc://@underlay-{self._shortcut}-{address.port}"

    def _socket(self, kind: int, queue: int) -> Socket:
        socket = self._context.socket(kind)
        self._open.append(socket)
        socket.linger = LINGER_MS if kind != zmq.SUB else 0
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        socket.hwm = queue
        return socket

    def _admit(self, keyring: Keyring, socket: Socket, domain: str, roles: Sequence[str]) -> None:
        """CURVE alone would let in anyone who knows the server's public key."""
        from zmq.auth.thread import ThreadAuthenticator

        if self._authenticator is None:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
        self._authenticator.configure_curve_callback(domain, keyring.admitting(roles))
        keyring.secure_server(socket, domain)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        for socket in self._open:
            socket.close()
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()
