"""Tracks which node holds each seat. Seat 0 is the channel emulator's, and seat n is user n's."""

from dataclasses import dataclass, field

from underlay_core.node.watch import SILENCE
from underlay_core.program.wording import name_users
from underlay_core.wire.messages import Contents, Hello, Welcome
from underlay_core.wire.pieces import Parts

CHANNEL = 0

# A seat's holder is alive if it is heard this many seconds after a newcomer has claimed the seat.
# What is heard sooner may have been in flight when the holder died.
PROOF_OF_LIFE = 1.0
# In real time, a node that has not answered a ping for this many seconds is left behind.
UNANSWERED = 0.5
MAX_CLAIMS = 1024


class Refused(Exception):
    """Turns a newcomer away. Its message is sent to that node as the reason."""


@dataclass
class Node:
    """Holds what the base station knows of one process that has seats."""

    peer: bytes
    seats: tuple[int, ...]
    takes_any_seat: bool
    heard: float
    highest: int  # of the protocols that it speaks
    attempt: int = -1
    welcome: Welcome | Contents | None = None  # kept until the node shows that it has it
    parts: Parts = field(default_factory=dict)  # of a welcome that it fetches
    last_fetch: tuple[bytes, int] | None = None
    welcome_made: float = 0.0
    welcome_due: float = 0.0
    ready: bool = False
    disconnected: bool = False
    pinged: float | None = None
    fouls_counted: int = 0

    def hear(self, now: float) -> None:
        """Note that a message from the node has just come."""
        self.heard, self.disconnected, self.pinged = now, False, None

    def is_gone(self, now: float) -> bool:
        """Say whether the node has disconnected, or has been silent for too long."""
        return self.disconnected or now - self.heard > SILENCE

    def is_present(self, now: float) -> bool:
        """Say whether the node is ready for slots, and still answers."""
        unanswering = self.pinged is not None and now - self.pinged > UNANSWERED
        return self.ready and not unanswering and not self.is_gone(now)


class Roster:
    """Gives out the seats. `nodes` has their holders by peer, and `seats` by seat."""

    def __init__(self, users: int) -> None:
        self.nodes: dict[bytes, Node] = {}
        self.seats: list[Node | None] = [None] * (users + 1)
        self._claims: dict[bytes, float] = {}  # when each newcomer first asked for a seat

    def is_present(self, seat: int, now: float) -> bool:
        """Say whether the seat's holder is ready for slots, and still answers."""
        node = self.seats[seat]
        return node is not None and node.is_present(now)

    def is_connected(self, seat: int, now: float) -> bool:
        """Say whether the seat has a holder that is not gone, even if it is not ready."""
        node = self.seats[seat]
        return node is not None and not node.is_gone(now)

    def absent(self, now: float) -> list[int]:
        """Return the seats that have no holder present."""
        return [seat for seat in range(len(self.seats)) if not self.is_present(seat, now)]

    def describe(self, seats: list[int], now: float) -> str:
        """Name the nodes of these seats, to end a sentence that starts with "waiting for"."""
        if any(node.parts and not node.is_gone(now) for node in self.nodes.values()):
            return "traces to reach the nodes"
        users = [seat for seat in seats if seat != CHANNEL]
        unlinked = [seat for seat in users if self.is_connected(seat, now)]
        missing = sorted(set(users) - set(unlinked))
        names = [name_users(missing)] if missing else []
        if CHANNEL in seats:  # without it, no user can be linked
            return " and ".join(["the channel emulator", *names])
        if unlinked:
            links = "the channel emulator and the control channel"
            names.append(f"{name_users(unlinked)} to reach {links}")
        return ", and for ".join(names)

    def cause(self, seat: int, now: float) -> str:
        """Say what is seen of a seat that holds the run up."""
        if (node := self.seats[seat]) is None:
            return "no node has joined in that place"
        if node.is_gone(now):
            return "the connection has closed" if node.disconnected else "the node is silent"
        return "the node still answers, so see its log"

    def name_those_below(self, protocol: int) -> str:
        """Name the seated nodes that do not speak this protocol. It is empty if there are none."""
        older = [node for node in self.nodes.values() if node.highest < protocol]
        seats = sorted(seat for node in older for seat in node.seats)
        names = ["the channel emulator"] if CHANNEL in seats else []
        if users := [seat for seat in seats if seat != CHANNEL]:
            names.append(name_users(users))
        return " and ".join(names)

    def rivals(self, hello: Hello) -> list[Node]:
        """Return the holders of the seats that a newcomer might take."""
        seats = self._named_seats(hello) or range(1, len(self.seats))
        holders = (self.seats[seat] for seat in seats)
        return list({node.peer: node for node in holders if node}.values())

    def seat(self, peer: bytes, hello: Hello, now: float) -> Node | None:
        """Give a newcomer its seats, or raise Refused.

        Return None if it must ask again, because it is too early to tell whether a holder is dead.
        """
        claimed = self._claims.setdefault(peer, now)
        if len(self._claims) > MAX_CLAIMS:
            del self._claims[next(iter(self._claims))]
        named = self._named_seats(hello)
        seats = self._claim(named, claimed, now) if named else self._any_seat(hello, claimed, now)
        if not seats:
            return None
        for seat in seats:
            if holder := self.seats[seat]:
                self._unseat(holder)
        node = self.nodes[peer] = Node(peer, seats, not named, now, hello.highest)
        for seat in seats:
            self.seats[seat] = node
        self._claims.pop(peer, None)
        return node

    def _named_seats(self, hello: Hello) -> tuple[int, ...]:
        """Return the seats that a newcomer asks for. One that would take any asks for none."""
        if hello.role == "channel":
            return (CHANNEL,)
        users = len(self.seats) - 1
        if beyond := [user for user in hello.users if user > users]:
            raise Refused(
                f"the scenario has {name_users(range(1, users + 1))}, and no user {beyond[0]}"
            )
        return tuple(sorted(set(hello.users)))

    def _claim(self, seats: tuple[int, ...], claimed: float, now: float) -> tuple[int, ...]:
        """Return the named seats if they can be had now, and otherwise none."""
        held = {
            seat: node for seat in seats if (node := self.seats[seat]) and not node.is_gone(now)
        }
        # A node that would take any seat makes way, if there is another for it.
        spare = len(set(self._vacant(now)) - set(seats))
        if all(node.takes_any_seat for node in held.values()) and len(held) <= spare:
            return seats
        if alive := [seat for seat, node in held.items() if node.heard > claimed + PROOF_OF_LIFE]:
            who = "the channel emulator" if alive == [CHANNEL] else name_users(alive)
            raise Refused(f"a running node is already {who}. To replace that node, stop it first.")
        return ()

    def _any_seat(self, hello: Hello, claimed: float, now: float) -> tuple[int, ...]:
        """Return one vacant seat for a newcomer that named none, if there is one."""
        vacant = self._vacant(now)
        if vacant:
            never_held = [seat for seat in vacant if self.seats[seat] is None]
            held_before = [seat for seat in hello.held if seat in vacant]
            preferred = held_before or never_held or vacant
            return (preferred[0],)
        if all(node and node.heard > claimed + PROOF_OF_LIFE for node in self.seats[1:]):
            raise Refused(
                f"the scenario has {name_users(range(1, len(self.seats)))}, and a running node "
                "holds each. This is an SU too many: start only as many SUs as the scenario has "
                "users."
            )
        return ()

    def _vacant(self, now: float) -> list[int]:
        seats = enumerate(self.seats[1:], start=1)
        return [seat for seat, node in seats if node is None or node.is_gone(now)]

    def _unseat(self, node: Node) -> None:
        del self.nodes[node.peer]
        for seat in node.seats:
            self.seats[seat] = None
