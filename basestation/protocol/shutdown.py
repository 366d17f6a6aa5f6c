"""Tells the nodes that the run is over."""

from collections.abc import Callable

from basestation.protocol.roster import Roster
from underlay_core.wire.messages import Bye, End, Hello, Message, Outcome

# After a whole run, the wait leaves time for a node that has just been restarted.
WAIT_SECONDS = {"completed": 5.0, "interrupted": 1.0, "failed": 1.0}


class Shutdown:
    """Repeats the `End` message until every seat has said bye, or the wait is over."""

    def __init__(
        self, end: End, roster: Roster, send: Callable[[Message, bytes], None], now: float
    ) -> None:
        self._end = end
        self._roster = roster
        self._send = send
        self._until = now + WAIT_SECONDS[end.outcome]
        self._staying = set(roster.nodes)
        self._seats_left = len(roster.seats)
        self._latecomers: dict[bytes, int] = {}  # how many seats each of them asked for

    def hear(self, peer: bytes, message: Message) -> None:
        """Answer a hello with the end, and count the seats of a node that says bye."""
        if isinstance(message, Hello):
            self._send(self._end, peer)
            if peer not in self._roster.nodes and len(self._latecomers) < len(self._roster.seats):
                self._latecomers[peer] = len(message.users) or 1
        elif isinstance(message, Bye) and peer in self._staying:
            self._staying.remove(peer)
            self._seats_left -= len(self._roster.nodes[peer].seats)
        elif isinstance(message, Bye):
            self._seats_left -= self._latecomers.pop(peer, 0)

    def remind(self) -> None:
        """Send the end again to each node that has not said bye."""
        for peer in self._staying:
            self._send(self._end, peer)

    def outcome(self, now: float) -> Outcome | None:
        """Return the run's outcome once no one is left to wait for, and None until then."""
        nodes = [self._roster.nodes[peer] for peer in self._staying]
        cut_short = self._end.outcome != "completed" and all(node.disconnected for node in nodes)
        if self._seats_left <= 0 or cut_short or now > self._until:
            return self._end.outcome
        return None
