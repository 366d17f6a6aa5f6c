"""What every node's core is: messages and the time in, messages out. No sockets, no clock."""

import math
from concurrent.futures import Executor
from enum import IntEnum, auto
from typing import Protocol

from underlay_core.program.logs import Throttle, log
from underlay_core.program.wording import printable
from underlay_core.wire.messages import EVERYTHING, BadMessage, Message, Outcome

HEARTBEAT = 0.5


class Link(IntEnum):
    STATION = auto()  # between the base station and each other node
    CONTROL = auto()  # from the base station to everyone
    AIR = auto()  # between each SU and the channel emulator


# Looking up an enum's member is slow, and every slot would do it.
STATION, CONTROL, AIR = Link


class Send(Protocol):
    def __call__(self, link: Link, message: Message, peer: bytes = b"") -> None:
        """The peer is left out where the link has one other end, or is a broadcast."""


class Core:
    """The shell calls `receive` for each message, and `tick` by `deadline`."""

    # Set by the shell. It sends at once, so a core answers first and does its other work after.
    send: Send
    helper: Executor | None = None  # also the shell's: a thread, for work that no slot waits for

    def __init__(self) -> None:
        self.deadline = -math.inf
        self.stale_links: list[Link] = []
        self.topics: tuple[bytes, ...] = EVERYTHING  # of the control link; read after each tick
        self.outcome: Outcome | None = None
        self.rejected = 0
        self._rejections = Throttle()

    def receive(self, link: Link, peer: bytes, message: Message, now: float) -> None:
        """Raises BadMessage, having changed nothing, for the shell to `reject`."""
        raise NotImplementedError

    def reject(self, reason: str, now: float) -> None:
        self.rejected += 1
        if self._rejections.allows(now):
            log.warning("dropped a message (%d so far): %s", self.rejected, printable(reason))

    def log_rejections(self) -> None:
        if self.rejected:
            log.warning("bad or stale messages dropped in all: %d", self.rejected)

    def tick(self, now: float) -> None:
        raise NotImplementedError

    def unreachable(self, peer: bytes, now: float) -> None:
        """A message could not be sent, because that peer's connection has closed."""


def unexpected(message: Message) -> BadMessage:
    return BadMessage(f"a {type(message).__name__.lower()} has no place on this link")
