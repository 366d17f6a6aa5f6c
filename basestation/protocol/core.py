"""The base station's side of the protocol: when to ask, to grant, to repeat and to give up.

    gathering --every node ready--> running --last slot, stop or failure--> stopped
                                                                               | announce_end
                                                        done <--every bye-- ending

The base station drives every exchange, and repeats whatever goes unanswered. So a lost message,
a cut link and a restarted node are all the same thing to it: a wait.
"""

import math
from enum import Enum, auto

from basestation.ongoing_run import OngoingRun
from basestation.protocol.dialects import dialect_for
from basestation.protocol.exchange import Exchange
from basestation.protocol.pacing import Pacer
from basestation.protocol.registration import Registration, epoch_of
from basestation.protocol.roster import CHANNEL, Node, Roster
from basestation.protocol.shutdown import Shutdown
from basestation.results.queued import QueuedPackets
from underlay_core.errors import RunError
from underlay_core.node.core import CONTROL, HEARTBEAT, STATION, Core, Link, unexpected
from underlay_core.node.member import EAGER_HEARTBEAT, SILENCE
from underlay_core.program.logs import Throttle, log
from underlay_core.program.wording import name_users
from underlay_core.wire.messages import (
    BadMessage,
    Delivery,
    Downlink,
    End,
    Feedback,
    Fetch,
    Foul,
    Hello,
    Message,
    Outcome,
    Ping,
    Report,
    Sensed,
)

FIRST_REPEAT = 0.03  # seconds; each further one waits twice as long
LAST_REPEAT = 0.25


class Phase(Enum):
    GATHERING = auto()
    RUNNING = auto()
    STOPPED = auto()
    ENDING = auto()


class BaseStation(Core):
    """Runs the slots with the nodes that have joined. A seat is 0 or a user's number."""

    def __init__(
        self,
        run: OngoingRun,
        queues: list[QueuedPackets] | None,
        *,
        run_id: str,
        secret: bytes,
        address: str,
        patience: float,
        now: float,
    ) -> None:
        """Wait for the nodes of a run.

        Args:
            queues: Those of a resumed run, and otherwise None.
            secret: Random bytes, which must be new at every start.
            address: Where the base station listens, for the log.
            patience: The seconds without progress after which the run fails.
        """
        super().__init__()
        self.run_id = run_id
        self.run = run
        self.exchange = Exchange(run, queues, epoch_of(secret))
        self._dialect = dialect_for(run.scenario, self.exchange)
        self.roster = Roster(run.cycle.users)
        self.registration = Registration(
            run_id, run.scenario, run.cycle, self.roster, self.exchange, secret, self._tell
        )
        self.phase = Phase.GATHERING if run.status == "running" else Phase.STOPPED
        self._cycle, self._scheduler = run.cycle, run.scheduler
        self._address = address
        self._patience = patience
        self._pacer: Pacer | None = None
        self._born = self._progressed = self._fetched = self._clocked = now
        self._most_seated = 0
        self._granted_slot = self._asked_slot = -1
        self._next_round = now
        self._next_repeat = math.inf
        self._repeat_gap = FIRST_REPEAT
        self._reminder, self._absence_reminder = Throttle(), Throttle()
        self._shutdown: Shutdown | None = None

    # What the shell may ask for

    def queues(self) -> list[QueuedPackets]:
        """List every user's queue, for a checkpoint."""
        return [self.exchange.queued(user) for user in range(self._cycle.users)]

    def stop(self, outcome: Outcome, now: float, error: RunError | None = None) -> None:
        """Run no more slots. The nodes are not told until `announce_end`."""
        if self.phase in (Phase.GATHERING, Phase.RUNNING):
            self._clock(now)
            self.run.status, self.run.error = outcome, error
            self.phase = Phase.STOPPED

    def announce_end(self, now: float) -> None:
        """Tell the nodes that the run is over. Save it first, since nothing can be redone after."""
        run = self.run
        assert run.status != "running"
        reason = str(run.error or "")[:2000]
        end = End(slot=self._cycle.slot, run=self.run_id, outcome=run.status, reason=reason)
        self.send(CONTROL, end)
        self._shutdown = Shutdown(end, self.roster, self._tell, now)
        self.phase, self.deadline = Phase.ENDING, now

    def send_downlink(self, user: int, packet: bytes) -> None:
        """Send an IP packet back to a TUN user."""
        self._tell_seat(user, Downlink(slot=self._cycle.slot, user=user, payload=packet))

    def unreachable(self, peer: bytes, now: float) -> None:
        if node := self.roster.nodes.get(peer):
            node.disconnected = True
            self._next_round = self.deadline = now

    # Messages

    def receive(self, link: Link, peer: bytes, message: Message, now: float) -> None:
        node = self.roster.nodes.get(peer)
        if node:
            node.hear(now)
        if self._shutdown:
            self._shutdown.hear(peer, message)
            self.outcome = self._shutdown.outcome(now)
        elif self.phase is not Phase.STOPPED:
            try:
                self._dispatch(peer, node, message, now)
                self._advance(now)
            except RunError as error:
                self.stop("failed", now, error)

    def _dispatch(self, peer: bytes, node: Node | None, message: Message, now: float) -> None:
        match message:
            case Delivery() | Feedback() | Sensed():
                _require_seat(node, CHANNEL, message)
                self.exchange.hear(self._dialect.translate(message))
            case Hello():
                was_ready = node is not None and node.ready
                self.registration.greet(peer, message, now)
                if not message.ready:  # it waits for a beacon
                    self._next_round = min(self._next_round, now + EAGER_HEARTBEAT)
                if self._pacer or not (was_ready and message.ready):
                    self._take_attendance(now)
            case Fetch():
                if node and self.registration.serve(node, message, now):
                    self._fetched = now
            case Report():
                _require_seat(node, message.user, message)
                if self.exchange.reports.accept(message):
                    self._progress(now)
            case Foul():
                node = _require_seat(node, CHANNEL, message)
                if message.epoch == self.exchange.epoch and message.number > node.fouls_counted:
                    node.fouls_counted = message.number
                    self.exchange.count_foul(message)
            case _:
                raise unexpected(message)

    def _tell(self, message: Message, peer: bytes) -> None:
        self.send(STATION, message, peer)

    def _tell_seat(self, seat: int, message: Message) -> None:
        if node := self.roster.seats[seat]:
            self._tell(message, node.peer)

    # Slots

    def _advance(self, now: float) -> None:
        """Run slots until one has to wait: for its time, a report or a delivery."""
        cycle, wake = self._cycle, math.inf
        while self.phase is Phase.RUNNING:
            if self._pacer and not self.roster.is_present(CHANNEL, now):
                break
            if self._granted_slot == cycle.slot:
                if not self.exchange.settle_if_heard():
                    break
                self._slot_closed(now)
            elif self._pacer and now < (due := self._pacer.due(cycle.slot)):
                if self.exchange.can_plan_early:
                    self._plan(now)
                wake, self._progressed, self._next_repeat = due, due, due + FIRST_REPEAT
                break
            elif self._plan(now):
                self._grant(now)
            else:
                break
        self.deadline = min(wake, self._next_round, self._next_repeat)

    def _plan(self, now: float) -> bool:
        """Plan the slot. Return False while an answer is missing, and at the end of the run."""
        reports = self.exchange.reports
        if self._cycle.slot >= reports.quiet_until:
            for user, first_slot, slots in reports.due():
                self._tell_seat(user + 1, self.exchange.poll(user, first_slot, slots))
            if reports.awaited():
                return False
        if question := self.exchange.question():
            if self._asked_slot != self._cycle.slot:
                self._asked_slot = self._cycle.slot
                self._tell_seat(CHANNEL, question)
            return False
        if self._cycle.planned or self.exchange.open_slot():
            return True
        self.stop("completed", now)
        return False

    def _grant(self, now: float) -> None:
        self.send(CONTROL, self._dialect.broadcast())
        for copy in self._dialect.copies():
            self._tell_seat(copy.user or CHANNEL, copy)
        self._granted_slot = self._cycle.slot
        if self._pacer and not self._pacer.is_anchored:
            self._pacer.anchor(now)
            self._clocked = now

    def _slot_closed(self, now: float) -> None:
        if self._pacer:
            self._pacer.closed(self._cycle.slot - 1, now)
        self._progress(now)

    def _progress(self, now: float) -> None:
        """Note that the run has got further, so that nothing needs repeating for a while."""
        self._progressed = now
        self._repeat_gap = FIRST_REPEAT
        self._next_repeat = now + FIRST_REPEAT

    # Time

    def tick(self, now: float) -> None:
        if self._shutdown:
            self._shutdown.remind()
            self.outcome, self.deadline = self._shutdown.outcome(now), now + EAGER_HEARTBEAT
            return
        try:
            if now >= self._next_repeat:
                self._repeat(now)
            if now >= self._next_round:
                self._do_rounds(now)
            self._advance(now)
        except RunError as error:
            self.stop("failed", now, error)

    def _repeat(self, now: float) -> None:
        """Ask again for whatever is missing, and ping those who should have answered.

        Repeats go straight to the nodes, since the control channel has one grant for each slot.
        """
        self._repeat_gap = min(2 * self._repeat_gap, LAST_REPEAT)
        self._next_repeat = now + self._repeat_gap
        if self.phase is not Phase.RUNNING:
            return
        if self._granted_slot == self._cycle.slot:
            self._tell_seat(CHANNEL, self._dialect.broadcast())
            for grant in map(self.exchange.own_grant, self.exchange.awaited()):
                self._tell_seat(grant.user or CHANNEL, grant)
        elif question := self.exchange.question():
            self._tell_seat(CHANNEL, question)
        for user, first_slot, slots in self.exchange.reports.unanswered():
            self._tell_seat(user + 1, self.exchange.poll(user, first_slot, slots))
        suspects = (self.roster.seats[seat] for seat in (CHANNEL, *self._awaited_users()))
        for node in {node.peer: node for node in suspects if node}.values():
            node.pinged = node.pinged or now
            self._tell(Ping(), node.peer)
        self._take_attendance(now)

    def _awaited_users(self) -> list[int]:
        if self._granted_slot == self._cycle.slot:
            return [self._scheduler.user[channel] + 1 for channel in self.exchange.awaited()]
        return [user + 1 for user in self.exchange.reports.awaited()]

    def _do_rounds(self, now: float) -> None:
        """Send a beacon, say whom the run waits for, and give up if that has lasted too long."""
        self._clock(now)
        absent = self._take_attendance(now)
        stalled = now - self._progressed > HEARTBEAT
        unready = any(
            not node.ready and not node.is_gone(now) for node in self.roster.nodes.values()
        )
        self.send(CONTROL, self.registration.beacon())  # an SU may go long without a grant
        self._next_round = now + (EAGER_HEARTBEAT if unready else HEARTBEAT / 2)

        missing = self.roster.describe(absent, now)
        if stalled and not missing:
            users = self._awaited_users()
            silent = name_users(users) if users else "the channel emulator"
            missing = f"a usable answer from {silent}"
        self.registration.waiting_for = missing if stalled else ""
        if now - max(self._progressed, self._fetched) > self._patience:
            raise RunError(f"gave up on {missing} after {self._patience:g} s at {self._address}")
        if stalled and self._reminder.allows(now):
            log.info("waiting for %s at %s", missing, self._address)
        if self.run.away and self._absence_reminder.allows(now):
            log.warning("carrying on without %s", name_users([u + 1 for u in self.run.away]))

    def _take_attendance(self, now: float) -> list[int]:
        """List the absent seats. Start the run if it can, and in real time go on without them."""
        absent = self.roster.absent(now)
        seated = sum(node is not None for node in self.roster.seats)
        if seated > self._most_seated:
            self._most_seated, self._progressed = seated, max(now, self._progressed)
        if self.phase is Phase.GATHERING and self._can_start(absent, now):
            self._start(now)
        if self._pacer:
            for user in self._pacer.leave_out(absent, self.roster, now):
                self.exchange.reports.forget_poll(user)
        return absent

    def _can_start(self, absent: list[int], now: float) -> bool:
        """Tell whether everyone is there who must be.

        A real-time run that was under way does not wait long for an SU, even after a restart.
        """
        if not absent:
            return True
        was_under_way = self.run.timing is not None and self._cycle.slot > 0
        return was_under_way and CHANNEL not in absent and now - self._born > 2 * SILENCE

    def _start(self, now: float) -> None:
        log.info("running from slot %s", f"{self._cycle.slot:,}")
        self.phase, self._clocked = Phase.RUNNING, now
        self.registration.waiting_for = ""
        self._progress(now)
        if self.run.timing:
            self._pacer = Pacer(
                self._cycle, self.run.timing, self.run.away, now, self.run.scenario.radio.slot_ms
            )

    def _clock(self, now: float) -> None:
        """Add the time since the last call to the run's wall time, if slots were running."""
        if self.phase is Phase.RUNNING:
            self.run.wall_seconds += now - self._clocked
        self._clocked = now


def _require_seat(node: Node | None, seat: int, message: Message) -> Node:
    if node is None or seat not in node.seats:
        raise BadMessage(
            f"a {type(message).__name__.lower()} from a node that does not hold that seat"
        )
    return node
