"""Tracks which node holds each number: 0 for the channel emulator, and n for user n."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from underlay_core.node.watch import SILENCE
from underlay_core.program.wording import name_users
from underlay_core.wire.messages import Contents, Hello, Welcome
from underlay_core.wire.pieces import Parts

CHANNEL = 0

# A holder is alive if it is heard this many seconds after a newcomer has claimed its number.
# What is heard sooner may have been in flight when the holder died.
PROOF_OF_LIFE = 1.0
# In real time, a node that has not answered a ping for this many seconds is left behind.
UNANSWERED = 0.5
MAX_CLAIMS = 1024


class Refused(Exception):
    """Turns a newcomer away. Its message is sent to that node as the reason."""


@dataclass
class Node:
    """Holds what the base station knows of one process that has joined."""

    peer: bytes
    numbers: tuple[int, ...]
    takes_any_number: bool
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
    has_left: bool = False  # whether it has said bye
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
    """Gives out the numbers. `nodes` has their holders by peer, and `holders` by number."""

    def __init__(self, users: int) -> None:
        self.nodes: dict[bytes, Node] = {}
        self.holders: list[Node | None] = [None] * (users + 1)
        self._claims: dict[bytes, float] = {}  # when each newcomer first asked for a number

    def is_present(self, number: int, now: float) -> bool:
        """Say whether the number's holder is ready for slots, and still answers."""
        node = self.holders[number]
        return node is not None and node.is_present(now)

    def holders_of(self, numbers: Iterable[int]) -> list[Node]:
        """List the nodes that hold these numbers, each once."""
        holders = (self.holders[number] for number in numbers)
        return list({node.peer: node for node in holders if node}.values())

    def is_connected(self, number: int, now: float) -> bool:
        """Say whether the number has a holder that is not gone, even if it is not ready."""
        node = self.holders[number]
        return node is not None and not node.is_gone(now)

    def absent(self, now: float) -> list[int]:
        """Return the numbers that have no holder present."""
        return [number for number in range(len(self.holders)) if not self.is_present(number, now)]

    def staying(self) -> list[Node]:
        """Return the nodes that have not said bye."""
        return [node for node in self.nodes.values() if not node.has_left]

    def describe(self, numbers: list[int], now: float) -> str:
        """Name the nodes of these numbers, to end a sentence that starts with "waiting for"."""
        if any(node.parts and not node.is_gone(now) for node in self.nodes.values()):
            return "traces to reach the nodes"
        users = [number for number in numbers if number != CHANNEL]
        unlinked = [number for number in users if self.is_connected(number, now)]
        missing = sorted(set(users) - set(unlinked))
        names = [name_users(missing)] if missing else []
        if CHANNEL in numbers:  # without it, no user can be linked
            return " and ".join(["the channel emulator", *names])
        if unlinked:
            links = "the channel emulator and the control channel"
            names.append(f"{name_users(unlinked)} to reach {links}")
        return ", and for ".join(names)

    def cause(self, number: int, now: float) -> str:
        """Say what is seen of this number's holder, for which the run waits."""
        if (node := self.holders[number]) is None:
            return "no node has joined in that place"
        if node.is_gone(now):
            return "the connection has closed" if node.disconnected else "the node is silent"
        return "the node still answers, so see its log"

    def name_those_below(self, protocol: int) -> str:
        """Name the nodes that do not speak this protocol. It is empty if there are none."""
        older = [node for node in self.nodes.values() if node.highest < protocol]
        numbers = sorted(number for node in older for number in node.numbers)
        names = ["the channel emulator"] if CHANNEL in numbers else []
        if users := [number for number in numbers if number != CHANNEL]:
            names.append(name_users(users))
        return " and ".join(names)

    def rivals(self, hello: Hello) -> list[Node]:
        """Return the holders of the numbers that a newcomer might take."""
        return self.holders_of(self._named_numbers(hello) or range(1, len(self.holders)))

    def admit(self, peer: bytes, hello: Hello, now: float) -> Node | None:
        """Give a newcomer its numbers, or raise Refused.

        Return None if it must ask again, because it is too early to tell whether a holder is dead.
        """
        claimed = self._claims.setdefault(peer, now)
        if len(self._claims) > MAX_CLAIMS:
            del self._claims[next(iter(self._claims))]
        named = self._named_numbers(hello)
        numbers = self._claim(named, claimed, now) if named else self._vacancy(hello, claimed, now)
        if not numbers:
            return None
        for holder in self.holders_of(numbers):
            del self.nodes[holder.peer]
            for number in holder.numbers:
                self.holders[number] = None
        node = self.nodes[peer] = Node(peer, numbers, not named, now, hello.highest)
        for number in numbers:
            self.holders[number] = node
        self._claims.pop(peer, None)
        return node

    def _named_numbers(self, hello: Hello) -> tuple[int, ...]:
        """Return the numbers that a newcomer asks for. One that would take any asks for none."""
        if hello.role == "channel":
            return (CHANNEL,)
        users = len(self.holders) - 1
        if beyond := [user for user in hello.users if user > users]:
            raise Refused(
                f"the scenario has {name_users(range(1, users + 1))}, and no user {beyond[0]}"
            )
        return tuple(sorted(set(hello.users)))

    def _claim(self, numbers: tuple[int, ...], claimed: float, now: float) -> tuple[int, ...]:
        """Return the named numbers if they can be had now, and otherwise none."""
        held = {
            number: node
            for number in numbers
            if (node := self.holders[number]) and not node.is_gone(now)
        }
        # A node that would take any number moves, if there is another for it.
        spare = len(set(self._vacant(now)) - set(numbers))
        if all(node.takes_any_number for node in held.values()) and len(held) <= spare:
            return numbers
        if alive := [
            number for number, node in held.items() if node.heard > claimed + PROOF_OF_LIFE
        ]:
            who = "the channel emulator" if alive == [CHANNEL] else name_users(alive)
            raise Refused(f"a running node is already {who}. To replace that node, stop it first.")
        return ()

    def _vacancy(self, hello: Hello, claimed: float, now: float) -> tuple[int, ...]:
        """Return one vacant number for a newcomer that named none, if there is one."""
        vacant = self._vacant(now)
        if vacant:
            never_held = [number for number in vacant if self.holders[number] is None]
            held_before = [number for number in hello.held if number in vacant]
            preferred = held_before or never_held or vacant
            return (preferred[0],)
        if all(node and node.heard > claimed + PROOF_OF_LIFE for node in self.holders[1:]):
            raise Refused(
                f"the scenario has {name_users(range(1, len(self.holders)))}, and a running node "
                "holds each. This is an SU too many: start only as many SUs as the scenario has "
                "users."
            )
        return ()

    def _vacant(self, now: float) -> list[int]:
        numbers = enumerate(self.holders[1:], start=1)
        return [number for number, node in numbers if node is None or node.is_gone(now)]
