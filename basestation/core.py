"""The base station's side of the protocol: when to ask, to grant, to repeat and to give up.

    gathering --every node ready--> running --last slot, stop or failure--> stopped
                                                                               | see_off
                                                        done <--every bye-- parting

The base station drives every exchange, and repeats whatever goes unanswered. So a lost message,
a cut link and a restarted node are all the same thing to it: a wait.
"""

import math
from enum import Enum, auto

from basestation.books import Books
from basestation.checkpoint import Checkpoint
from basestation.pacing import Pacer
from basestation.parting import Parting
from basestation.policy import IDLE
from basestation.reception import Reception
from basestation.roster import CHANNEL, Node, Roster
from basestation.slots import SlotCycle
from underlay_core.errors import RunError
from underlay_core.logs import Throttle, log
from underlay_core.member import EAGER_HEARTBEAT, SILENCE
from underlay_core.messages import (
    BadMessage,
    Delivery,
    Downlink,
    End,
    Foul,
    Hello,
    Message,
    Outcome,
    Ping,
    Report,
)
from underlay_core.node import CONTROL, HEARTBEAT, STATION, Core, Link, unexpected
from underlay_core.wording import name_users

FIRST_REPEAT = 0.03  # seconds; each further one waits twice as long
LAST_REPEAT = 0.25


class Phase(Enum):
    GATHERING = auto()
    RUNNING = auto()
    STOPPED = auto()
    PARTING = auto()


_RUNNING, _STOPPED = Phase.RUNNING, Phase.STOPPED  # looking up an enum's member is slow


class BaseStation(Core):
    def __init__(
        self,
        books: Books,
        checkpoint: Checkpoint | None,
        *,
        run: str,
        secret: bytes,
        address: str,
        patience: float,
        now: float,
    ) -> None:
        """`secret` must be new at every start. `address` is only for the log."""
        super().__init__()
        if checkpoint:
            books.restore(checkpoint)
        self.run = run
        self.books = books
        self.cycle = SlotCycle(books, checkpoint.waiting if checkpoint else None, secret)
        self.roster = Roster(books.scheduler.users)
        self.reception = Reception(run, self.roster, self.cycle, self._tell)
        self.phase = Phase.GATHERING if books.status == "running" else Phase.STOPPED
        self._scheduler = books.scheduler
        self._address = address
        self._patience = patience
        self._pacer: Pacer | None = None
        self._born = self._progressed = self._clocked = now
        self._most_seated = 0
        self._granted_slot = -1
        self._next_round = now
        self._next_repeat = math.inf
        self._repeat_gap = FIRST_REPEAT
        self._reminder, self._absence_reminder = Throttle(), Throttle()
        self._parting: Parting | None = None

    # What the shell may ask for

    def checkpoint(self) -> Checkpoint:
        users = range(self._scheduler.users)
        return self.books.checkpoint([self.cycle.waiting(user) for user in users])

    def stop(self, outcome: Outcome, now: float, error: str | None = None) -> None:
        if self.phase in (Phase.GATHERING, Phase.RUNNING):
            self.cycle.catch_up()
            self._clock(now)
            self.books.status, self.books.error = outcome, error
            self.phase = Phase.STOPPED

    def see_off(self, now: float) -> None:
        """Tell the nodes. The shell saves the run first, since nothing can be redone after."""
        books = self.books
        assert books.status != "running"
        reason = (books.error or "")[:2000]
        end = End(slot=self._scheduler.slot, run=self.run, outcome=books.status, reason=reason)
        self.send(CONTROL, end)
        self._parting = Parting(end, self.roster, self._tell, now)
        self.phase, self.deadline = Phase.PARTING, now

    def send_downlink(self, user: int, packet: bytes) -> None:
        self._tell_seat(user, Downlink(slot=self._scheduler.slot, user=user, payload=packet))

    def unreachable(self, peer: bytes, now: float) -> None:
        if node := self.roster.nodes.get(peer):
            node.disconnected = True
            self._next_round = self.deadline = now

    # Messages

    def receive(self, link: Link, peer: bytes, message: Message, now: float) -> None:
        node = self.roster.nodes.get(peer)
        if node:
            node.hear(now)
        if self._parting:
            self._parting.hear(peer, message)
            self.outcome = self._parting.outcome(now)
        elif self.phase is not _STOPPED:
            try:
                if type(message) is not Delivery:
                    self._dispatch(peer, node, message, now)
                elif _require_seat(node, CHANNEL, message) and self.cycle.deliver(message):
                    self._slot_closed(now)
                self._advance(now)
            except RunError as error:
                self.stop("failed", now, str(error))

    def _dispatch(self, peer: bytes, node: Node | None, message: Message, now: float) -> None:
        match message:
            case Hello():
                was_ready = node is not None and node.ready
                self.reception.greet(peer, message, now)
                if not message.ready:  # it waits for a beacon
                    self._next_round = min(self._next_round, now + EAGER_HEARTBEAT)
                if self._pacer or not (was_ready and message.ready):
                    self._take_attendance(now)
            case Report():
                _require_seat(node, message.user, message)
                if self.cycle.reports.accept(message):
                    self._progress(now)
            case Foul():
                node = _require_seat(node, CHANNEL, message)
                if message.epoch == self.cycle.epoch and message.number > node.fouls_counted:
                    node.fouls_counted = message.number
                    self.cycle.count_foul(message)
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
        scheduler, wake = self._scheduler, math.inf
        while self.phase is _RUNNING:
            if self._pacer and not self.roster.is_present(CHANNEL, now):
                break
            if self._granted_slot == scheduler.slot:
                if scheduler.user != IDLE and scheduler.present[scheduler.user]:
                    break
                self.cycle.close_empty_slot()
                self._slot_closed(now)
            elif self._pacer and now < (due := self._pacer.due(scheduler.slot)):
                if self.cycle.can_plan_early:
                    self._plan(now)
                wake, self._progressed, self._next_repeat = due, due, due + FIRST_REPEAT
                break
            elif self._plan(now):
                self._grant(now)
            else:
                break
        self.cycle.catch_up()
        self.deadline = min(wake, self._next_round, self._next_repeat)

    def _plan(self, now: float) -> bool:
        """False while a report is missing, and at the end of the run."""
        reports = self.cycle.reports
        if self._scheduler.slot >= reports.quiet_until:
            for user, first_slot, slots in reports.due():
                self._tell_seat(user + 1, self.cycle.poll(user, first_slot, slots))
            if reports.awaited():
                return False
        if self._scheduler.planned or self.cycle.open_slot():
            return True
        self.stop("completed", now)
        return False

    def _grant(self, now: float) -> None:
        self.send(CONTROL, self.cycle.grant())
        self._granted_slot = self._scheduler.slot
        self.cycle.catch_up()
        if self._pacer and not self._pacer.is_anchored:
            self._pacer.anchor(now)
            self._clocked = now

    def _slot_closed(self, now: float) -> None:
        if self._pacer:
            self._pacer.closed(self._scheduler.slot - 1, now)
        self._progress(now)

    def _progress(self, now: float) -> None:
        self._progressed = now
        self._repeat_gap = FIRST_REPEAT
        self._next_repeat = now + FIRST_REPEAT

    # Time

    def tick(self, now: float) -> None:
        if self._parting:
            self._parting.remind()
            self.outcome, self.deadline = self._parting.outcome(now), now + EAGER_HEARTBEAT
            return
        try:
            if now >= self._next_repeat:
                self._repeat(now)
            if now >= self._next_round:
                self._do_rounds(now)
            self._advance(now)
        except RunError as error:
            self.stop("failed", now, str(error))

    def _repeat(self, now: float) -> None:
        """Repeats go straight to the nodes: the control channel has one grant for each slot."""
        self._repeat_gap = min(2 * self._repeat_gap, LAST_REPEAT)
        self._next_repeat = now + self._repeat_gap
        if self.phase is not Phase.RUNNING:
            return
        if self._granted_slot == self._scheduler.slot:
            grant = self.cycle.grant()
            for seat in (CHANNEL, *self._awaited_users()):
                self._tell_seat(seat, grant)
        for user, first_slot, slots in self.cycle.reports.unanswered():
            self._tell_seat(user + 1, self.cycle.poll(user, first_slot, slots))
        suspects = (self.roster.seats[seat] for seat in (CHANNEL, *self._awaited_users()))
        for node in {node.peer: node for node in suspects if node}.values():
            node.pinged = node.pinged or now
            self._tell(Ping(), node.peer)
        self._take_attendance(now)

    def _awaited_users(self) -> list[int]:
        scheduler = self._scheduler
        if self._granted_slot == scheduler.slot:
            return [] if scheduler.user == IDLE else [scheduler.user + 1]
        return [user + 1 for user in self.cycle.reports.awaited()]

    def _do_rounds(self, now: float) -> None:
        self._clock(now)
        absent = self._take_attendance(now)
        stalled = now - self._progressed > HEARTBEAT
        unready = any(
            not node.ready and not node.is_gone(now) for node in self.roster.nodes.values()
        )
        self.send(CONTROL, self.reception.beacon())  # an SU may go long without a grant
        self._next_round = now + (EAGER_HEARTBEAT if unready else HEARTBEAT / 2)

        missing = self.roster.describe(absent, now)
        if stalled and not missing:
            missing = f"a usable answer from {name_users(self._awaited_users())}"
        self.reception.waiting_for = missing if stalled else ""
        if now - self._progressed > self._patience:
            raise RunError(f"gave up on {missing} after {self._patience:g} s at {self._address}")
        if stalled and self._reminder.allows(now):
            log.info("waiting for %s at %s", missing, self._address)
        if self.books.away and self._absence_reminder.allows(now):
            log.warning("carrying on without %s", name_users([u + 1 for u in self.books.away]))

    def _take_attendance(self, now: float) -> list[int]:
        absent = self.roster.absent(now)
        seated = sum(node is not None for node in self.roster.seats)
        if seated > self._most_seated:
            self._most_seated, self._progressed = seated, max(now, self._progressed)
        if self.phase is Phase.GATHERING and self._can_start(absent, now):
            self._start(now)
        if self._pacer:
            for user in self._pacer.leave_out(absent, self.roster, now):
                self.cycle.reports.forget_poll(user)
        return absent

    def _can_start(self, absent: list[int], now: float) -> bool:
        """A real-time run that was under way does not wait long for an SU, even after a restart."""
        under_way = self.books.timing is not None and self._scheduler.slot > 0
        return not absent or (
            under_way and CHANNEL not in absent and now - self._born > 2 * SILENCE
        )

    def _start(self, now: float) -> None:
        log.info("running from slot %s", f"{self._scheduler.slot:,}")
        self.phase, self._clocked = Phase.RUNNING, now
        self.reception.waiting_for = ""
        self._progress(now)
        if self.books.timing:
            self._pacer = Pacer(self.books, now)

    def _clock(self, now: float) -> None:
        if self.phase is Phase.RUNNING:
            self.books.wall_seconds += now - self._clocked
        self._clocked = now


def _require_seat(node: Node | None, seat: int, message: Message) -> Node:
    if node is None or seat not in node.seats:
        raise BadMessage(
            f"a {type(message).__name__.lower()} from a node that does not hold that seat"
        )
    return node
