"""The thin layer between a core and the world: it polls the sockets and reads the clock.

A node wakes with cold caches for every message, so each call on this path shows in the slot rate.
"""

import functools
import gc
import time
from collections.abc import Callable

import zmq
from zmq.backend import zmq_poll

from underlay_core.addresses import CONTROL_PORT, Address
from underlay_core.messages import BadMessage, decode, encode
from underlay_core.node import Core, Link
from underlay_core.sockets import Socket, Sockets

LONGEST_WAIT_MS = 100  # so that a signal is acted on promptly
SHORT_NAP = 0.001
STREAK = 32  # expected messages before the other sockets have their turn
STREAK_WAIT_MS = 20  # after which an expected message is not coming
MOST_AT_ONCE = 1024  # messages; a flood must not keep the timers from running

# Plain integers and the bare method: pyzmq's enums and wrappers cost more than the calls do.
_NOW, _NOW_AND_MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_READABLE = int(zmq.POLLIN)
_send = zmq.backend.Socket.send


class Shell:
    def __init__(self, core: Core, sockets: Sockets) -> None:
        self._core = core
        self._sockets = sockets
        self._links: dict[Link, Socket] = {}
        self._dialled: dict[Link, tuple[int, Address, str]] = {}
        self._readers: dict[Socket | int, Callable[[], None]] = {}
        self._link_readers: dict[Link, Callable[[], None]] = {}
        self._polled: list[tuple[Socket | int, int]] = []
        gc.freeze()  # or else a full collection walks every imported module, and makes slots late

    def attach(self, link: Link, socket: Socket) -> None:
        self._links[link] = socket
        if socket.type != zmq.PUB:
            read = self._read_routed if socket.type == zmq.ROUTER else self._read
            socket.rcvtimeo = STREAK_WAIT_MS
            self._link_readers[link] = functools.partial(read, link, socket)
            self.watch(socket, self._link_readers[link])

    def dial(self, link: Link, kind: int, address: Address, server: str) -> None:
        self._dialled[link] = kind, address, server
        self.attach(link, self._sockets.connect(kind, address, server))

    def dial_station(self, address: Address) -> None:
        self.dial(Link.CONTROL, zmq.SUB, address.shifted(CONTROL_PORT), "basestation")
        self.dial(Link.STATION, zmq.DEALER, address, "basestation")

    def watch(self, source: Socket | int, read: Callable[[], None]) -> None:
        """Call `read` whenever a socket or file descriptor has something to read."""
        self._readers[source] = read
        self._polled = [(source, _READABLE) for source in self._readers]

    def forget(self, source: Socket | int) -> None:
        del self._readers[source]
        self._polled = [(source, _READABLE) for source in self._readers]

    def serve(self, between_steps: Callable[[], None] | None = None) -> None:
        """Until the core has an outcome."""
        try:
            while self._core.outcome is None:
                self.step()
                if between_steps:
                    between_steps()
        finally:
            self.flush()
            self._core.log_rejections()

    def step(self) -> None:
        """Handle some messages, or the core's deadline, and send what the core says."""
        core = self._core
        wait = core.deadline - time.monotonic()
        if wait < 0.001:
            self._meet_deadline()
        elif self._read_ready(min(int(wait * 1000), LONGEST_WAIT_MS)) and core.expected:
            self._follow_expectations()

    def _follow_expectations(self) -> None:
        """Waiting on the one socket that the core expects costs half of what polling all does."""
        core, readers = self._core, self._link_readers
        try:
            for _ in range(STREAK):
                if core.expected is None:
                    break
                readers[core.expected]()
        except zmq.Again:
            return
        self._drain()

    def _read_ready(self, timeout_ms: int) -> bool:
        ready = zmq_poll(self._polled, timeout_ms)
        for source, _ in ready:
            self._readers[source]()
        return bool(ready)

    def _drain(self) -> None:
        for _ in range(MOST_AT_ONCE):
            if self._core.outcome or not self._read_ready(0):
                return

    def flush(self) -> None:
        """A message that cannot go at once is dropped. The protocol repeats what matters."""
        outbox, self._core.outbox = self._core.outbox, []
        for link, peer, message in outbox:
            socket = self._links[link]
            try:
                if peer:
                    _send(socket, peer, _NOW_AND_MORE)
                _send(socket, encode(message), _NOW)
            except zmq.Again:
                pass
            except zmq.ZMQError as error:
                if error.errno != zmq.EHOSTUNREACH:
                    raise
                self._core.unreachable(peer, time.monotonic())

    def _meet_deadline(self) -> None:
        """What has come in is read first: a node that was paused must not blame the others."""
        core = self._core
        self._drain()
        if core.outcome:
            return
        wait = core.deadline - time.monotonic()
        if wait > 0:  # ZeroMQ waits in whole milliseconds, and a real-time slot may be just one
            time.sleep(min(wait, SHORT_NAP))
        if (now := time.monotonic()) >= core.deadline:
            core.tick(now)
            self.flush()
            while core.stale_links:
                self._redial(core.stale_links.pop())

    def _read(self, link: Link, socket: Socket) -> None:
        self._hand_over(link, b"", socket.recv())

    def _read_routed(self, link: Link, socket: Socket) -> None:
        peer, frame = socket.recv(), socket.recv(0, False)
        if frame.more:
            socket.recv_multipart()
            self._core.reject("it has more than one frame", time.monotonic())
        else:
            self._hand_over(link, peer, frame.bytes)

    def _hand_over(self, link: Link, peer: bytes, frame: bytes) -> None:
        core = self._core
        try:
            core.receive(link, peer, decode(frame), time.monotonic())
        except BadMessage as error:
            core.reject(str(error), time.monotonic())
        if core.outbox:
            self.flush()

    def _redial(self, link: Link) -> None:
        self.forget(self._links[link])
        self._sockets.discard(self._links[link])
        self.dial(link, *self._dialled[link])
