"""Answers hellos: seats a node and welcomes it, or tells it why not."""

from collections.abc import Callable

from basestation.protocol.exchange import SlotExchange
from basestation.protocol.roster import CHANNEL, Node, Refused, Roster
from basestation.slot import SlotCycle
from underlay_core.node.core import HEARTBEAT
from underlay_core.node.member import SILENCE
from underlay_core.program.logs import Throttle, log
from underlay_core.program.wording import name_users, printable
from underlay_core.scenario.schema import Scenario
from underlay_core.wire.messages import (
    EVERYTHING,
    HIGHEST_PROTOCOL,
    PROTOCOL,
    Beacon,
    Fetch,
    Hello,
    Message,
    Ping,
    Refusal,
    Rejoin,
    Welcome,
    topics_of,
)
from underlay_core.wire.pieces import in_parts, piece_for


class Registration:
    def __init__(
        self,
        run: str,
        scenario: Scenario,
        cycle: SlotCycle,
        roster: Roster,
        exchange: SlotExchange,
        send: Callable[[Message, bytes], None],
    ) -> None:
        self.waiting_for = ""
        self._run = run
        self._roster = roster
        self._scenario = scenario
        self._cycle = cycle
        self._exchange = exchange
        self._send = send
        self._refusals = Throttle()

    def beacon(self) -> Beacon:
        return Beacon(
            slot=self._cycle.slot, epoch=self._exchange.epoch, waiting_for=self.waiting_for[:2000]
        )

    def greet(self, peer: bytes, hello: Hello, now: float) -> None:
        try:
            answer = self._answer(peer, hello, now)
        except Refused as refusal:
            answer = Refusal(reason=str(refusal)[:2000])
            if self._refusals.allows(now):
                log.warning("refused a node: %s", printable(str(refusal)))
        self._send(answer, peer)

    def serve(self, node: Node, fetch: Fetch, now: float) -> bool:
        """True if the node has got further with its welcome."""
        if (piece := piece_for(fetch, node.parts)) is None:
            return False
        self._send(piece, node.peer)
        node.welcome_due = now + SILENCE  # it has the contents
        before, node.last_fetch = node.last_fetch, (fetch.part, fetch.offset)
        return before != node.last_fetch

    def _answer(self, peer: bytes, hello: Hello, now: float) -> Message:
        self._check_credentials(hello)
        node = self._roster.nodes.get(peer)
        if node and hello.attempt < node.attempt:
            return self.beacon()  # an old hello, overtaken by a newer one
        if hello.epoch is not None:
            if not (node and (hello.epoch, hello.attempt) == (self._exchange.epoch, node.attempt)):
                return Rejoin(attempt=hello.attempt)
            node.welcome, node.parts, node.ready = None, {}, hello.ready
            return self.beacon()

        node = node or self._roster.seat(peer, hello, now)
        if node is None:
            for rival in self._roster.rivals(hello):
                self._send(Ping(), rival.peer)
            return self.beacon()
        if hello.attempt > node.attempt:
            node.attempt, node.ready, node.welcome_due = hello.attempt, False, now
            welcome = self._welcome(node)
            node.welcome, node.parts = (hello.fetches and in_parts(welcome)) or (welcome, {})
        if node.welcome is None or now < node.welcome_due:
            return self.beacon()
        node.welcome_due = now + HEARTBEAT  # it can be large, and the hellos come quickly
        return node.welcome

    def _check_credentials(self, hello: Hello) -> None:
        if hello.protocol != PROTOCOL:
            raise Refused(
                f"the node speaks protocol {hello.protocol}, and the base station {PROTOCOL}. "
                "Install the same release of Underlay for both."
            )
        if hello.highest < HIGHEST_PROTOCOL and (keys := self._scenario.beyond_protocol_1):
            raise Refused(
                f"the node is too old for this scenario: {keys[0]} needs protocol "
                f"{HIGHEST_PROTOCOL}, and it speaks {hello.highest}. Upgrade its Underlay."
            )
        if hello.run not in (None, self._run):
            raise Refused(
                f"the node belongs to another run ({hello.run}) than this one ({self._run}). "
                "Start it again to join this one."
            )

    def _welcome(self, node: Node) -> Welcome:
        exchange, scenario = self._exchange, self._scenario
        self.waiting_for = ""  # it may name this very node
        is_channel = node.seats == (CHANNEL,)
        log.info("%s joined", "the channel emulator" if is_channel else name_users(node.seats))
        return Welcome(
            slot=self._cycle.slot,
            run=self._run,
            epoch=exchange.epoch,
            attempt=node.attempt,
            seed=scenario.seed,
            radio=scenario.radio,
            channel_count=len(scenario.channels),
            users=() if is_channel else tuple(exchange.hand_over(seat - 1) for seat in node.seats),
            channel=exchange.channel_part() if is_channel else None,
            topics=EVERYTHING if is_channel else topics_of(node.seats),
        )
