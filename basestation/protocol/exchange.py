"""A slot's steps as messages: polls and a grant go out, reports and a delivery come back."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import asdict

from basestation.ongoing_run import OngoingRun
from basestation.protocol.backlog import Backlog
from basestation.protocol.reports import Reports
from basestation.results.queued import QueuedPackets
from basestation.scheduling.policy import IDLE
from underlay_core.model.links import Links
from underlay_core.model.streams import BLOCK
from underlay_core.model.traffic import Live
from underlay_core.node.core import unexpected
from underlay_core.scenario.traces import with_traces
from underlay_core.wire.fragments import Reassembler
from underlay_core.wire.messages import (
    BadMessage,
    ChannelPart,
    Delivery,
    Foul,
    Grant,
    Message,
    Poll,
    Selection,
    UserPart,
)

# Deliveries. A node that has just woken runs each line several times as slowly.
_COUNTED_AT_ONCE = 64


class SlotExchange:
    """Knows what each slot needs, and checks what it gets. It knows no nodes and no time.

    This is for the paper's one channel. `ChannelsExchange` takes over for any other.
    """

    def __init__(self, run: OngoingRun, queues: list[QueuedPackets] | None, secret: bytes) -> None:
        scenario, users = run.scenario, run.scenario.users
        queues = queues or [QueuedPackets(slot=0, arrived=0, runs=[])] * len(users)
        self.epoch = int.from_bytes(_keyed(secret, "epoch")[:4]) + 1
        self.datagrams: list[tuple[int, bytes]] = []  # whole again, for the shell to forward
        self._run = run
        self._for_nodes = with_traces(
            scenario, lambda trace: trace.as_played(Path(trace.file).name)
        )
        self._cycle, self._scheduler, self._counters = run.cycle, run.scheduler, run.counters
        self._secret = secret
        self._sensed: Sequence[bool] = (True,)
        self._live = [isinstance(user.traffic, Live) for user in users]
        self._has_deadline = [user.deadline is not None for user in users]
        self._has_live = scenario.has_live_traffic
        self._backlogs = [Backlog(queue.runs, queue.arrived) for queue in queues]
        self.reports = Reports(run.cycle, self._live, [queue.slot for queue in queues])
        self._length = scenario.length
        self._dropped = self._counters.dropped.tolist()
        self._expired = self._counters.expired.tolist()
        self._reassemblers: defaultdict[int, Reassembler] = defaultdict(Reassembler)
        self._uncounted: list[Delivery] = []
        self._most_uncounted = 0 if run.timing else _COUNTED_AT_ONCE
        run.before_flush = self._count_the_rest
        self._recorded_slot = -1
        self.catch_up()

    @property
    def can_plan_early(self) -> bool:
        """Whether the slot may be planned before it is due. Real packets are yet to arrive."""
        return not (self._has_live or self._cycle.planned or self._cycle.slot == self._length)

    def poll(self, user: int, first_slot: int, slots: int) -> Poll:
        return Poll(
            slot=first_slot,
            epoch=self.epoch,
            user=user + 1,
            slots=slots,
            now=self._cycle.slot,
            head=self._backlogs[user].head,
        )

    def open_slot(self) -> bool:
        """Admit the reported arrivals, and plan the slot. False if the run is at its end."""
        cycle = self._cycle
        arrived, readings = self.reports.take()
        if cycle.admit(arrived):
            self._note_drops()
        if cycle.slot == self._length:
            return False
        cycle.show(readings, self._sensed)
        cycle.plan()
        return True

    def question(self) -> Message | None:
        """What the channel emulator must answer before this slot can be planned."""
        return None

    def broadcast(self) -> Message:
        return self.grant(0)

    def copies(self) -> list[Grant]:
        """The grants that go straight to their users, beside the broadcast."""
        user = self._scheduler.user[0]
        return [self.own_grant(0)] if user != IDLE and self._has_deadline[user] else []

    def own_grant(self, channel: int) -> Grant:
        """As the user who sends on that channel needs it."""
        grant, user = self.grant(channel), self._scheduler.user[channel]
        if not self._has_deadline[user]:
            return grant
        return Selection(**asdict(grant), runs=self._backlogs[user].front_runs(grant.packets))

    def grant(self, channel: int) -> Grant:
        slot, scheduler = self._cycle.slot, self._scheduler
        user = scheduler.user[channel]
        idle = user == IDLE
        return Grant(
            slot=slot,
            epoch=self.epoch,
            frame=self._counters.frames,
            user=None if idle else user + 1,
            power=scheduler.power[channel],
            packets=scheduler.packets[channel],
            head=0 if idle else self._backlogs[user].head,
            queue=0 if idle else self._counters.queue[user],
            acked=self._acked(channel),
        )

    def awaited(self) -> list[int]:
        """The channels of a granted slot whose bursts are yet to be heard of."""
        return [] if self._scheduler.user[0] == IDLE else [0]

    def close_if_settled(self) -> bool:
        """Close a granted slot that waits for nothing: it is idle, or its user is away."""
        user = self._scheduler.user[0]
        if user != IDLE and self._cycle.present[user]:
            return False
        self._give_up_on(user)
        return True

    def hear(self, message: Message) -> bool:
        """Take what the channel emulator says of this slot. True if that closes the slot."""
        if type(message) is not Delivery:
            raise unexpected(message)
        cycle, user = self._cycle, message.user - 1
        if message.epoch != self.epoch or message.slot < cycle.slot:
            return False
        self._check(message, 0)
        self._backlogs[user].pop(len(message.seqs))
        self._uncounted.append(message)
        if self._counters.is_sampled_at(cycle.slot + 1):
            self._count_the_rest()
        cycle.dequeue(user, len(message.seqs))
        cycle.close()
        cycle.tell_policy(user, message.arrivals)
        return True

    def catch_up(self) -> None:
        """Do the steps that were put off. This is for after the grant, when nobody waits for us."""
        cycle = self._cycle
        if len(self._uncounted) > self._most_uncounted:
            self._count_the_rest()
        if cycle.slot % BLOCK == 0:
            self._run.flush()
        if cycle.planned and self._recorded_slot != cycle.slot:
            self._recorded_slot = cycle.slot
            cycle.record_grant()

    def count_foul(self, foul: Foul) -> None:
        if foul.channel > self._cycle.channels:
            raise BadMessage("a foul on a channel that does not exist")
        self._count_the_rest()
        fouls = self._run.fouls
        setattr(fouls, foul.kind, getattr(fouls, foul.kind) + 1)
        if foul.kind != "overpower":  # that one is metered with its delivery
            self._cycle.meter(foul.channel - 1, foul.interference)

    def queued(self, user: int) -> QueuedPackets:
        arrived = self._counters.arrived[user]
        runs = self._backlogs[user].runs(arrived)
        return QueuedPackets(slot=self.reports.counted(user), arrived=arrived, runs=runs)

    def hand_over(self, user: int) -> UserPart:
        """A user's part for a node that joins. Real packets do not survive that."""
        self.reports.forget_poll(user)
        if self._live[user]:
            if self._cycle.planned and user in self._scheduler.user:
                self._give_up_on(user)
            self._counters.write_off(user)
            self._backlogs[user] = Backlog([], self._counters.arrived[user])
            self._dropped[user] = self._counters.dropped[user]
            self.reports.start_over(user)
        settings, queue = self._for_nodes.users[user], self.queued(user)
        return UserPart(
            user=user + 1,
            ticket=self._ticket(user),
            traffic=settings.traffic,
            buffer=settings.buffer,
            slot=queue.slot,
            arrived=queue.arrived,
            queued=queue.runs,
            has_deadline=self._has_deadline[user],
        )

    def channel_part(self) -> ChannelPart:
        scenario, users = self._for_nodes, self._for_nodes.users
        return ChannelPart(
            csi=scenario.csi,
            links=[Links(direct=user.direct, interference=user.interference) for user in users],
            channels=scenario.channels if scenario.has_spectrum else (),
            sensing=scenario.sensing,
            tickets=[self._ticket(user) for user in range(len(users))],
        )

    def _acked(self, channel: int) -> int:
        cycle = self._cycle
        if self._uncounted and self._uncounted[-1].slot == cycle.slot - 1:
            return len(self._uncounted[-1].seqs)
        return int(
            self._run.record.delivered.item((cycle.slot - 1) % BLOCK * cycle.channels + channel)
        )

    def _give_up_on(self, user: int) -> None:
        """Close the slot without a burst."""
        cycle = self._cycle
        if user != IDLE and self._run.timing:
            self._run.timing.unanswered_grants += 1
        if self._counters.is_sampled_at(cycle.slot + 1):
            self._count_the_rest()
        cycle.count(cycle.slot, 0, user, (), (), 0.0, False)
        cycle.close()
        if cycle.slot % BLOCK == 0:
            self._run.flush()

    def _note_drops(self) -> None:
        """Packets overflow at a queue's end, and expire at its front."""
        counters = self._counters
        for user, dropped in enumerate(counters.dropped):
            if dropped > self._dropped[user]:
                expired = counters.expired[user] - self._expired[user]
                if overflow := dropped - self._dropped[user] - expired:
                    self._backlogs[user].drop(counters.arrived[user], overflow)
                self._backlogs[user].pop(expired)
                self._dropped[user], self._expired[user] = dropped, counters.expired[user]

    def _check(self, delivery: Delivery, channel: int) -> None:
        cycle, scheduler, user = self._cycle, self._scheduler, delivery.user - 1
        if not cycle.planned or delivery.slot != cycle.slot or user != scheduler.user[channel]:
            raise BadMessage(
                f"a delivery for slot {delivery.slot}, which user {user + 1} does not have"
            )
        packets = 0 if delivery.outage else scheduler.packets[channel]
        if (
            delivery.seqs != self._backlogs[user].front(packets)
            or len(delivery.arrivals) != packets
        ):
            raise BadMessage(f"user {user + 1} sent other packets than it was granted")
        if packets and max(delivery.arrivals) >= delivery.slot:
            raise BadMessage(f"user {user + 1} sent a packet before the slot after its arrival")
        if len(delivery.payloads) != packets * self._live[user]:
            raise BadMessage(f"user {user + 1}'s payloads do not fit its kind of traffic")

    def _count_the_rest(self) -> None:
        for delivery in self._uncounted:
            self._count(delivery, 0)
        self._uncounted.clear()

    def _count(self, last: Delivery, channel: int) -> None:
        self._run.record.reserve(len(last.seqs))
        self._cycle.count(
            last.slot,
            channel,
            last.user - 1,
            last.seqs,
            last.arrivals,
            last.interference,
            last.outage,
        )
        if last.payloads:
            self._reassemble(last)

    def _reassemble(self, delivery: Delivery) -> None:
        for seq, payload in zip(delivery.seqs, delivery.payloads, strict=True):
            if (datagram := self._reassemblers[delivery.user].add(seq, payload)) is not None:
                self.datagrams.append((delivery.user, datagram))

    def _ticket(self, user: int) -> bytes:
        """By this the channel emulator knows that a burst comes from the user's own node."""
        return _keyed(self._secret, f"user {user + 1}")


def _keyed(secret: bytes, purpose: str) -> bytes:
    return hashlib.blake2b(purpose.encode(), key=secret, digest_size=12).digest()
