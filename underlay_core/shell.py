"""The thin layer between a core and the world: it polls the sockets and reads the clock."""

import functools
import time
from collections.abc import Callable

import zmq

from underlay_core.addresses import CONTROL_PORT, Address
from underlay_core.messages import BadMessage, decode, encode
from underlay_core.node import Core, Link
from underlay_core.sockets import Socket, Sockets

LONGEST_WAIT = 0.1  # so that a signal is acted on promptly
BATCH = 64  # messages from one socket before the others get their turn

# Plain integers: pyzmq's flag enums cost more than the calls that they go into.
_NOW = int(zmq.DONTWAIT)
_NOW_AND_MORE = int(zmq.DONTWAIT | zmq.SNDMORE)
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)


class Shell:
    def __init__(self, core: Core, sockets: Sockets) -> None:
        self._core = core
        self._sockets = sockets
        self._links: dict[Link, Socket] = {}
        self._dialled: dict[Link, tuple[int, Address, str]] = {}
        self._poller = zmq.Poller()
        self._readers: dict[Socket | int, Callable[[], None]] = {}

    def attach(self, link: Link, socket: Socket) -> None:
        self._links[link] = socket
        if socket.type != zmq.PUB:
            self.watch(
                socket, functools.partial(self._read, link, socket, socket.type == zmq.ROUTER)
            )

    def dial(self, link: Link, kind: int, address: Address, server: str) -> None:
        self._dialled[link] = kind, address, server
        self.attach(link, self._sockets.connect(kind, address, server))

    def dial_station(self, address: Address) -> None:
        self.dial(Link.STATION, zmq.DEALER, address, "basestation")
        self.dial(Link.CONTROL, zmq.SUB, address.shifted(CONTROL_PORT), "basestation")

    def watch(self, source: Socket | int, read: Callable[[], None]) -> None:
        """Call `read` whenever a socket or file descriptor has something to read."""
        self._readers[source] = read
        self._poller.register(source, zmq.POLLIN)

    def forget(self, source: Socket | int) -> None:
        del self._readers[source]
        self._poller.unregister(source)

    def serve(self, between_steps: Callable[[], None] = lambda: None) -> None:
        """Until the core has an outcome."""
        try:
            while self._core.outcome is None:
                self.step()
                between_steps()
        finally:
            self._core.log_rejections()

    def step(self) -> None:
        """Wait for a message or the core's deadline, let the core act, and send what it says."""
        core = self._core
        try:
            for source, _ in self._wait(core.deadline - time.monotonic()):
                if read := self._readers.get(source):
                    read()
            if (now := time.monotonic()) >= core.deadline and core.outcome is None:
                core.tick(now)
        finally:
            self.flush()
        while core.stale_links:
            self._redial(core.stale_links.pop())

    def flush(self) -> None:
        """A message that cannot go at once is dropped. The protocol repeats what matters."""
        outbox, self._core.outbox = self._core.outbox, []
        for link, peer, message in outbox:
            socket = self._links[link]
            try:
                if peer:
                    socket.send(peer, _NOW_AND_MORE)
                socket.send(encode(message), _NOW)
            except zmq.Again:
                pass
            except zmq.ZMQError as error:
                if error.errno != zmq.EHOSTUNREACH:
                    raise
                self._core.unreachable(peer, time.monotonic())

    def _wait(self, seconds: float) -> list[tuple[Socket | int, int]]:
        if seconds >= 0.001:
            return self._poller.poll(int(min(seconds, LONGEST_WAIT) * 1000))
        # ZeroMQ waits in whole milliseconds, and a real-time slot may be just one.
        ready = self._poller.poll(0)
        if not ready and seconds > 0:
            time.sleep(seconds)
        return ready

    def _read(self, link: Link, socket: Socket, routed: bool) -> None:
        core = self._core
        for _ in range(BATCH):
            peer = socket.recv() if routed else b""
            frame = socket.recv(copy=False)
            now = time.monotonic()
            try:
                if frame.more:
                    socket.recv_multipart()
                    raise BadMessage("it has more than one frame")
                message = decode(frame.bytes)
            except BadMessage as error:
                core.reject(str(error), now)
            else:
                core.receive(link, peer, message, now)
                if core.outbox:
                    self.flush()
            if core.outcome or not socket.get(_EVENTS) & _READABLE:  # type: ignore[operator]
                return

    def _redial(self, link: Link) -> None:
        self.forget(self._links[link])
        self._sockets.discard(self._links[link])
        self.dial(link, *self._dialled[link])
