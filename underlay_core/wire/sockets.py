"""Opens ZeroMQ sockets that never block, queue without bound or linger for ever."""

import contextlib
import os
import secrets
import struct
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self

import zmq

from underlay_core.addresses import Address
from underlay_core.limits import MAX_MESSAGE_BYTES, MAX_USERS
from underlay_core.wire.binding import bind_failure, listening_host
from underlay_core.wire.keys import HANDSHAKE_FAILED, Keyring, handshake_log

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
    """Opens the sockets of one process, and closes them at the end of a `with` block.

    With a folder of `keys`, every socket is encrypted under the key of the process's `role`.
    Listening beyond loopback needs either keys or `insecure`.
    """

    def __init__(self, role: str, keys: Path | None = None, insecure: bool = False) -> None:
        self.has_keys = keys is not None
        self.may_expose = insecure or self.has_keys
        self._keyring = Keyring(keys, role) if keys else None
        self._authenticator: ThreadAuthenticator | None = None
        self._context = zmq.Context()
        self._open: list[Socket] = []
        self._shortcut = os.environ.get(SHORTCUT)
        self.is_launched = bool(self._shortcut)
        # Random, so that a restarted node is a new peer; ZeroMQ reserves a leading zero byte.
        self._routing_id = secrets.token_hex(8).encode()

    def listen(
        self, kind: int, address: Address, admit: Sequence[str], queue: int = QUEUE_LENGTH
    ) -> Socket:
        """Return a socket bound to `address`. With keys, it admits only the roles in `admit`."""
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
        self.observe(socket, HANDSHAKE_FAILED, handshake_log(address))
        try:
            socket.bind(str(Address(host, address.port)))
            if self._shortcut:
                socket.bind(self.endpoint(host, address.port))
        except zmq.ZMQError as error:
            raise bind_failure(error.errno, str(address), "give --bind another port") from None
        return socket

    def client(self, kind: int, server: str, topics: Sequence[bytes]) -> Socket:
        """Return a DEALER or a SUB, not yet connected, for a listener of the role `server`.

        A SUB subscribes to `topics`.
        """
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
        return socket

    def observe(self, socket: Socket, events: int, note: Callable[[int, int], None]) -> None:
        """Have a thread pass these events of a socket to `note`, each with its detail."""
        stopped, place = zmq.EVENT_MONITOR_STOPPED, f"inproc://{secrets.token_hex(8)}"
        monitor = socket.get_monitor_socket(events | stopped, place)

        def read() -> None:
            with monitor, contextlib.suppress(zmq.ContextTerminated):
                while (event := struct.unpack("=HI", monitor.recv_multipart()[0]))[0] != stopped:
                    note(*event)

        threading.Thread(target=read, daemon=True).start()

    def roles_of(self, frame: zmq.Frame) -> set[str]:
        """Return the roles of the key under which a frame was sent."""
        assert self._keyring is not None
        return self._keyring.owners.get(str(frame.get("User-Id")).encode(), set())

    def discard(self, socket: Socket) -> None:
        """Close one socket at once, and drop what it has not sent."""
        self._open.remove(socket)
        socket.close(linger=0)

    def endpoint(self, host: str, port: int) -> str:
        """Say how a port is reached. A Unix socket's name is abstract, so it leaves no file."""
        unix = f"ipc://@underlay-{self._shortcut}-{port}"
        return unix if self._shortcut else str(Address(host, port))

    def _socket(self, kind: int, queue: int) -> Socket:
        socket = self._context.socket(kind)
        self._open.append(socket)
        socket.linger = 0 if kind == zmq.SUB else LINGER_MS
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        socket.hwm = queue
        return socket

    def _admit(self, keyring: Keyring, socket: Socket, domain: str, roles: Sequence[str]) -> None:
        """Let only these roles connect. CURVE alone admits anyone with the server's public key."""
        from zmq.auth.thread import ThreadAuthenticator

        if self._authenticator is None:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
        self._authenticator.configure_curve_callback(domain, keyring.admitting(roles))
        keyring.secure_server(socket, domain)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for socket in self._open:
            socket.close()
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()
