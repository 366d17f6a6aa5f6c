"""Connects to a peer, and keeps track of what is seen of it.

ZeroMQ would look a name up in its one I/O thread, and so hold up all of a node's links. It is
therefore given only numeric addresses.
"""

import contextlib
import threading
import time
from collections.abc import Sequence
from ipaddress import ip_address

import zmq

from underlay_core.addresses import Address
from underlay_core.errors import InputError
from underlay_core.node.core import HEARTBEAT, Seen
from underlay_core.wire.binding import resolve
from underlay_core.wire.sockets import Socket, Sockets

_SEEN: dict[int, Seen] = {
    zmq.EVENT_CLOSED: Seen.REFUSED,
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: Seen.HANGS_UP,
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: Seen.HANGS_UP,
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: Seen.KEY_REFUSED,
    zmq.EVENT_HANDSHAKE_SUCCEEDED: Seen.SILENT,
}


class Dialler:
    """Opens a DEALER or a SUB to an address where the role `server` listens."""

    def __init__(self, sockets: Sockets, kind: int, address: Address, server: str) -> None:
        self._sockets, self._kind, self._address, self._server = sockets, kind, address, server
        self._seen = Seen.NOTHING
        self._lookup = threading.Thread()
        self._found: str | None = None  # the host's IP address
        with contextlib.suppress(ValueError):
            self._found = str(ip_address(address.host))

    def open(self, topics: Sequence[bytes]) -> Socket:
        """Return a new socket. It is connected now or, once its host is found, by `attend`."""
        self._socket = self._sockets.client(self._kind, self._server, topics)
        self._endpoint, self._is_up = "", False
        self._sockets.observe(self._socket, sum(_SEEN), self._note)
        self.attend()
        return self._socket

    def attend(self) -> Seen:
        """Follow the host's name for as long as there is no connection, and say what is seen."""
        if not (self._is_up or self._found == self._address.host or self._lookup.is_alive()):
            self._lookup = threading.Thread(target=self._look_up, daemon=True)
            self._lookup.start()
        if (found := self._found) is None:
            return Seen.UNRESOLVED
        if (endpoint := self._sockets.endpoint(found, self._address.port)) != self._endpoint:
            with contextlib.suppress(zmq.ZMQError):  # there may be nothing to undo
                self._socket.disconnect(self._endpoint)
            self._socket.connect(endpoint)
            self._endpoint = endpoint
        is_starting = self._sockets.is_launched and self._seen is Seen.REFUSED
        return Seen.STARTING if is_starting else self._seen

    def _note(self, event: int, detail: int) -> None:
        self._seen, self._is_up = _SEEN[event], event == zmq.EVENT_HANDSHAKE_SUCCEEDED

    def _look_up(self) -> None:
        try:
            self._found = resolve(self._address.host)
        except InputError:
            self._found = None
        time.sleep(HEARTBEAT)  # before the next lookup may begin
