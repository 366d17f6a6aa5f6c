"""A slot's steps as messages: polls and a grant go out, reports and a delivery come back."""

import hashlib
from collections import defaultdict
from pathlib import Path
from typing import Any

from basestation.ongoing_run import OngoingRun
from basestation.protocol.backlog import Backlog
from basestation.protocol.reports import Reports
from basestation.results.queued import QueuedPackets
from basestation.scheduling.policy import IDLE
from underlay_core.model.fading import GainTrace
from underlay_core.model.links import Links
from underlay_core.model.streams import BLOCK
from underlay_core.model.traffic import ArrivalTrace, Live
from underlay_core.wire.fragments import Reassembler
from underlay_core.wire.messages import (
    BadMessage,
    ChannelPart,
    Delivery,
    Foul,
    Grant,
    Poll,
    UserPart,
)


class SlotExchange:
    """Knows what each slot needs, and checks what it gets. It knows no nodes and no time."""

    def __init__(self, run: OngoingRun, queues: list[QueuedPackets] | None, secret: bytes) -> None:
        scenario, users = run.scenario, run.scenario.users
        queues = queues or [QueuedPackets(slot=0, arrived=0, runs=[])] * len(users)
        self.epoch = int.from_bytes(_keyed(secret, "epoch")[:4]) + 1
        self.datagrams: list[tuple[int, bytes]] = []  # whole again, for the shell to forward
        self._run, self._scenario = run, scenario
        self._cycle, self._scheduler, self._counters = run.cycle, run.scheduler, run.counters
        self._secret = secret
        self._live = [isinstance(user.traffic, Live) for user in users]
        self._has_live = scenario.has_live_traffic
        self._backlogs = [Backlog(queue.runs, queue.arrived) for queue in queues]
        self.reports = Reports(run.cycle, self._live, [queue.slot for queue in queues])
        self._length = scenario.length
        self._dropped = self._counters.dropped.tolist()
        self._reassemblers: defaultdict[int, Reassembler] = defaultdict(Reassembler)
        self._uncounted: Delivery | None = None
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
        cycle.plan(readings)
        return True

    def grant(self) -> Grant:
        slot, scheduler, user = self._cycle.slot, self._scheduler, self._scheduler.user
        idle, last = user == IDLE, self._uncounted
        return Grant(
            slot=slot,
            epoch=self.epoch,
            frame=self._counters.frames,
            user=None if idle else user + 1,
            power=scheduler.power,
            packets=scheduler.packets,
            head=0 if idle else self._backlogs[user].head,
            queue=0 if idle else self._counters.queue[user],
            acked=len(last.seqs) if last else self._run.record.delivered.item((slot - 1) % BLOCK),
        )

    def close_empty_slot(self) -> None:
        """An idle slot, or one whose user never answered."""
        cycle, user = self._cycle, self._scheduler.user
        if user != IDLE and self._run.timing:
            self._run.timing.unanswered_grants += 1
        cycle.count(cycle.slot, user, (), (), 0.0, False)
        cycle.close(())
        if cycle.slot % BLOCK == 0:
            self._run.flush()

    def deliver(self, delivery: Delivery) -> bool:
        """Close the slot with this delivery, and leave its count to `catch_up`. False: a repeat."""
        cycle = self._cycle
        if delivery.epoch != self.epoch or delivery.slot < cycle.slot:
            return False
        self._check(delivery)
        self._backlogs[delivery.user - 1].pop(len(delivery.seqs))
        if self._counters.is_sampled_at(cycle.slot + 1):
            self._count(delivery)
        else:
            self._uncounted = delivery
        cycle.close(delivery.arrivals)
        return True

    def catch_up(self) -> None:
        """Do the steps that were put off. This is for after the grant, when nobody waits for us."""
        cycle = self._cycle
        if last := self._uncounted:
            self._uncounted = None
            self._count(last)
        if cycle.slot % BLOCK == 0:
            self._run.flush()
        if cycle.planned and self._recorded_slot != cycle.slot:
            self._recorded_slot = cycle.slot
            cycle.record_grant()
            self.reports.prepare(cycle.slot + 1)

    def count_foul(self, foul: Foul) -> None:
        fouls = self._run.fouls
        setattr(fouls, foul.kind, getattr(fouls, foul.kind) + 1)
        if foul.kind != "overpower":  # that one is metered with its delivery
            self._counters.meter(foul.interference)

    def queued(self, user: int) -> QueuedPackets:
        arrived = self._counters.arrived[user]
        runs = self._backlogs[user].runs(arrived)
        return QueuedPackets(slot=self.reports.counted(user), arrived=arrived, runs=runs)

    def hand_over(self, user: int) -> UserPart:
        """A user's part for a node that joins. Real packets do not survive that."""
        self.reports.forget_poll(user)
        if self._live[user]:
            if self._cycle.planned and self._scheduler.user == user:
                self.close_empty_slot()
            self._counters.write_off(user)
            self._backlogs[user] = Backlog([], self._counters.arrived[user])
            self._dropped[user] = self._counters.dropped[user]
            self.reports.start_over(user)
        settings, queue = self._scenario.users[user], self.queued(user)
        return UserPart(
            user=user + 1,
            ticket=self._ticket(user),
            traffic=_for_a_node(settings.traffic),
            buffer=settings.buffer,
            slot=queue.slot,
            arrived=queue.arrived,
            queued=queue.runs,
        )

    def channel_part(self) -> ChannelPart:
        users = self._scenario.users
        return ChannelPart(
            csi=self._scenario.csi,
            links=[
                Links(direct=_for_a_node(user.direct), interference=_for_a_node(user.interference))
                for user in users
            ],
            tickets=[self._ticket(user) for user in range(len(users))],
        )

    def _note_drops(self) -> None:
        before, self._dropped = self._dropped, self._counters.dropped.tolist()
        for user, dropped in enumerate(self._dropped):
            if dropped > before[user]:
                self._backlogs[user].drop(self._counters.arrived[user], dropped - before[user])

    def _check(self, delivery: Delivery) -> None:
        cycle, scheduler, user = self._cycle, self._scheduler, delivery.user - 1
        if not cycle.planned or delivery.slot != cycle.slot or user != scheduler.user:
            raise BadMessage(
                f"a delivery for slot {delivery.slot}, which user {user + 1} does not have"
            )
        packets = 0 if delivery.outage else scheduler.packets
        if (
            delivery.seqs != self._backlogs[user].front(packets)
            or len(delivery.arrivals) != packets
        ):
            raise BadMessage(f"user {user + 1} sent other packets than it was granted")
        if packets and max(delivery.arrivals) >= delivery.slot:
            raise BadMessage(f"user {user + 1} sent a packet before the slot after its arrival")
        if len(delivery.payloads) != packets * self._live[user]:
            raise BadMessage(f"user {user + 1}'s payloads do not fit its kind of traffic")

    def _count(self, last: Delivery) -> None:
        self._run.record.reserve(len(last.seqs))
        self._cycle.count(
            last.slot, last.user - 1, last.seqs, last.arrivals, last.interference, last.outage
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


def _for_a_node(model: Any) -> Any:
    is_trace = isinstance(model, GainTrace | ArrivalTrace)
    return model.as_played(Path(model.file).name) if is_trace else model


def _keyed(secret: bytes, purpose: str) -> bytes:
    return hashlib.blake2b(purpose.encode(), key=secret, digest_size=12).digest()
