"""A slot's steps as messages: polls and grants go out, reports and a feedback come back."""

from collections.abc import Sequence

from msgspec.structs import asdict, replace

from basestation.ongoing_run import OngoingRun
from basestation.protocol.backlog import Backlogs
from basestation.protocol.reports import Reports
from basestation.results.queued import QueuedPackets
from basestation.scheduling.policy import IDLE
from underlay_core.model.primary import Always
from underlay_core.model.streams import BLOCK
from underlay_core.model.traffic import Live
from underlay_core.node.core import unexpected
from underlay_core.wire.fragments import Reassembler
from underlay_core.wire.messages import (
    BadMessage,
    Delivery,
    Feedback,
    Foul,
    Grant,
    Grants,
    Message,
    Poll,
    Selection,
    Sense,
    Sensed,
)


class Heard(dict[int, Delivery]):
    """A slot's deliveries by channel, in the form that `SlotCycle.settle` reads."""

    def on(self, channel: int) -> tuple[Sequence[int], Sequence[float], float, bool]:
        if delivery := self.get(channel):
            return delivery.seqs, delivery.arrivals, delivery.interference, delivery.outage
        return (), (), 0.0, False


class Exchange:
    """Knows what each slot needs, and checks what it gets. It knows no nodes and no time.

    Users and channels are indexes from 0 here, but users are numbered from 1 in messages.

    Attributes:
        epoch: Marks the messages of this start of the base station.
        datagrams: Real datagrams that are whole again, with their users, for the shell to forward.
    """

    def __init__(self, run: OngoingRun, queues: list[QueuedPackets] | None, epoch: int) -> None:
        """Start at the run's current slot. `queues` are those of a resumed run."""
        scenario, users = run.scenario, run.scenario.users
        queues = queues or [QueuedPackets(slot=0, arrived=0, runs=[])] * len(users)
        self.epoch = epoch
        self.datagrams: list[tuple[int, bytes]] = []
        self._run = run
        self._cycle, self._scheduler, self._counters = run.cycle, run.scheduler, run.counters
        self._length = scenario.length
        self._live = [isinstance(user.traffic, Live) for user in users]
        self._has_live = any(self._live)
        self._has_deadline = [user.deadline is not None for user in users]
        self._backlogs = Backlogs(queues, run.counters)
        self._reassemblers = [Reassembler() for _ in users]
        self.reports = Reports(run.cycle, self._live, [queue.slot for queue in queues])

        # Primary users who are always on, and always sensed so, need not be asked about.
        self._known_states: tuple[bool, ...] | None = None
        is_always_on = all(isinstance(channel.primary, Always) for channel in scenario.channels)
        if is_always_on and not (scenario.sensing and scenario.sensing.miss):
            self._known_states = (True,) * run.cycle.channels

        # What is known of the current slot so far.
        self._sensed = self._active = self._next_sensed = self._known_states
        self._heard = Heard()
        self._void: set[int] = set()  # users whose real packets were written off in it

    # Before the slot

    @property
    def can_plan_early(self) -> bool:
        """Whether the slot may be planned before it is due. Real packets are yet to arrive."""
        return not (self._has_live or self._cycle.planned or self._cycle.slot == self._length)

    def poll(self, user: int, first_slot: int, slots: int) -> Poll:
        """Make the request for a user's report on these slots."""
        return Poll(
            slot=first_slot,
            epoch=self.epoch,
            user=user + 1,
            slots=slots,
            now=self._cycle.slot,
            head=self._backlogs[user].head,
        )

    def question(self) -> Sense | None:
        """Return what the channel emulator must answer before this slot can be planned, if any."""
        if self._cycle.planned or self._sensed:
            return None
        return Sense(slot=self._cycle.slot, epoch=self.epoch)

    def open_slot(self) -> bool:
        """Begin and plan the slot, once all is reported. Return False if the run is at its end."""
        assert self._sensed is not None
        cycle = self._cycle
        arrived, direct, interference = self.reports.take()
        cycle.begin(arrived, direct, interference, self._sensed)
        self._backlogs.follow_drops()
        if cycle.slot == self._length:
            return False
        cycle.plan()
        return True

    # The grants

    def broadcast(self) -> Grants:
        """Make the slot's one broadcast, with every channel's user, power and packets."""
        scheduler = self._scheduler
        return Grants(
            slot=self._cycle.slot,
            epoch=self.epoch,
            frame=self._counters.frames,
            users=tuple([None if user == IDLE else user + 1 for user in scheduler.user]),
            powers=tuple(scheduler.power),
            packets=tuple(scheduler.packets),
            sensed=tuple(scheduler.budgets.sensed),
        )

    def grant(self, channel: int) -> Grant:
        """Make one channel's grant, with what its user needs to know of its own queue."""
        cycle, scheduler = self._cycle, self._scheduler
        user, head, queue = scheduler.user[channel], 0, 0
        if user != IDLE:
            head, queue = self._backlogs[user].head, self._counters.queue[user]
        return Grant(
            slot=cycle.slot,
            epoch=self.epoch,
            frame=self._counters.frames,
            user=None if user == IDLE else user + 1,
            power=scheduler.power[channel],
            packets=scheduler.packets[channel],
            head=head,
            queue=queue,
            acked=cycle.record.delivered.item((cycle.slot - 1) % BLOCK * cycle.channels + channel),
        )

    def names_packets(self, channel: int) -> bool:
        """Tell whether this channel's user has a deadline, so that its grant names the packets."""
        return self._has_deadline[self._scheduler.user[channel]]

    def own_grant(self, channel: int) -> Grant:
        """Make the grant on which this channel's user acts."""
        grant, user = self.grant(channel), self._scheduler.user[channel]
        if self.names_packets(channel):
            return Selection(**asdict(grant), runs=self._backlogs[user].front_runs(grant.packets))
        return grant

    def awaited(self) -> list[int]:
        """List the channels of a planned slot whose bursts are yet to be heard of."""
        return [
            channel
            for channel, user in enumerate(self._scheduler.user)
            if user != IDLE and channel not in self._heard and user not in self._void
        ]

    # After the slot

    def hear(self, message: Message) -> None:
        """Take in what the channel emulator says of this slot, or raise BadMessage."""
        if not isinstance(message, Feedback | Sensed):
            raise unexpected(message)
        cycle = self._cycle
        if message.epoch != self.epoch or message.slot < cycle.slot:
            return
        if message.slot > cycle.slot or len(message.sensed) != cycle.channels:
            raise BadMessage(f"an answer for slot {message.slot}, which was not asked for")
        if isinstance(message, Sensed):
            self._sensed = message.sensed
            return
        if not cycle.planned or len(message.active) != cycle.channels:
            raise BadMessage(f"a feedback that does not fit slot {message.slot}")
        self._heard.update([self._checked(delivery) for delivery in message.deliveries])
        self._active, self._next_sensed = message.active, message.sensed

    def settle_if_heard(self) -> bool:
        """Settle the planned slot, unless it still waits for a node that is present."""
        cycle, users, active = self._cycle, self._scheduler.user, self._active
        if active is None:
            return False
        for channel in self.awaited():
            if cycle.present[users[channel]]:
                return False

        heard = self._heard
        if self._run.timing:
            senders = sum(user != IDLE for user in users)
            self._run.timing.unanswered_grants += senders - len(heard)
        for channel, delivery in heard.items():
            if users[channel] in self._void:  # the primary user felt the burst all the same
                heard[channel] = replace(delivery, seqs=(), arrivals=(), payloads=())
        for delivery in heard.values():
            self._take_packets(delivery)
        cycle.record.reserve(sum(self._scheduler.packets))

        self._sensed = self._next_sensed
        self._active = self._next_sensed = self._known_states
        self._heard, self._void = Heard(), set()
        try:
            cycle.settle(heard, active)
        finally:  # a policy that fails on a delivery leaves the slot settled
            if cycle.slot % BLOCK == 0:
                self._run.flush()
        return True

    def count_foul(self, foul: Foul) -> None:
        """Count a burst that broke the rules, and meter it."""
        if foul.channel > self._cycle.channels:
            raise BadMessage("a foul on a channel that does not exist")
        fouls = self._run.fouls
        setattr(fouls, foul.kind, getattr(fouls, foul.kind) + 1)
        if foul.kind != "overpower":  # that one is metered with its delivery
            self._cycle.meter(foul.channel - 1, foul.interference)

    def _checked(self, delivery: Delivery) -> tuple[int, Delivery]:
        """Return a delivery with its channel, or raise BadMessage if it is not what was granted."""
        users, user = self._scheduler.user.tolist(), delivery.user - 1
        if delivery.slot != self._cycle.slot or user not in users:
            raise BadMessage(
                f"a delivery for slot {delivery.slot}, which user {user + 1} does not have"
            )
        channel = users.index(user)
        if user in self._void:
            return channel, delivery

        packets = 0 if delivery.outage else self._scheduler.packets[channel]
        granted = self._backlogs[user].front(packets)
        if delivery.seqs != granted or len(delivery.arrivals) != packets:
            raise BadMessage(f"user {user + 1} sent other packets than it was granted")
        if packets and max(delivery.arrivals) >= delivery.slot:
            raise BadMessage(f"user {user + 1} sent a packet before the slot after its arrival")
        if len(delivery.payloads) != (packets if self._live[user] else 0):
            raise BadMessage(f"user {user + 1}'s payloads do not fit its kind of traffic")
        return channel, delivery

    def _take_packets(self, delivery: Delivery) -> None:
        """Take delivered packets off their backlog, and put real datagrams together again."""
        self._backlogs[delivery.user - 1].pop(len(delivery.seqs))
        for seq, payload in zip(delivery.seqs, delivery.payloads, strict=False):
            datagram = self._reassemblers[delivery.user - 1].add(seq, payload)
            if datagram is not None:
                self.datagrams.append((delivery.user, datagram))

    # For checkpoints, and nodes that join

    def queued(self, user: int) -> QueuedPackets:
        """Say which packets a user has queued."""
        arrived = self._counters.arrived[user]
        runs = self._backlogs[user].runs(arrived)
        return QueuedPackets(slot=self.reports.counted(user), arrived=arrived, runs=runs)

    def hand_over(self, user: int) -> QueuedPackets:
        """Return the queue with which a new node takes over a user.

        Real packets were only ever in the old node, so they are written off.
        """
        self.reports.forget_poll(user)
        if self._live[user]:
            if self._cycle.planned and user in self._scheduler.user:
                self._void.add(user)
                self.settle_if_heard()
            self._backlogs.write_off(user)
            self.reports.start_over(user)
        return self.queued(user)
