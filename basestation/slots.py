"""The slot cycle as messages: polls and a grant go out, reports and a delivery come back."""

import hashlib
from collections import defaultdict

from basestation.backlog import Backlog
from basestation.books import Books
from basestation.checkpoint import Waiting
from basestation.policy import IDLE
from basestation.reports import Reports
from underlay_core.channel import Links
from underlay_core.fragments import Reassembler
from underlay_core.messages import (
    BadMessage,
    ChannelPart,
    Delivery,
    Foul,
    Grant,
    Poll,
    UserPart,
)
from underlay_core.streams import BLOCK
from underlay_core.traffic import Live


class SlotCycle:
    """Knows what each slot needs, and checks what it gets. It knows no nodes and no time."""

    def __init__(self, books: Books, waiting: list[Waiting] | None, secret: bytes) -> None:
        users = books.scenario.users
        waiting = waiting or [Waiting(slot=0, arrived=0, runs=[])] * len(users)
        self.books = books
        self.scheduler = books.scheduler
        self.epoch = int.from_bytes(_keyed(secret, "epoch")[:4]) + 1
        self.datagrams: list[tuple[int, bytes]] = []  # whole again, for the shell to forward
        self._secret = secret
        self._live = [isinstance(user.traffic, Live) for user in users]
        self._has_live = books.scenario.has_live_traffic
        self._ledger = self.scheduler.ledger
        self._backlogs = [Backlog(queue.runs, queue.arrived) for queue in waiting]
        self.reports = Reports(self.scheduler, self._live, [queue.slot for queue in waiting])
        self._length = books.scenario.length
        self._dropped = self._ledger.dropped.tolist()
        self._reassemblers: defaultdict[int, Reassembler] = defaultdict(Reassembler)
        self._unbooked: Delivery | None = None
        self._noted_slot = -1
        self.catch_up()

    @property
    def can_plan_early(self) -> bool:
        """Whether the slot may be planned before it is due. Real packets are yet to arrive."""
        return not (self._has_live or self.scheduler.planned or self.scheduler.slot == self._length)

    def poll(self, user: int, first_slot: int, slots: int) -> Poll:
        return Poll(
            slot=first_slot,
            epoch=self.epoch,
            user=user + 1,
            slots=slots,
            now=self.scheduler.slot,
            head=self._backlogs[user].head,
        )

    def open_slot(self) -> bool:
        """Admit the reported arrivals, and plan the slot. False if the run is at its end."""
        scheduler = self.scheduler
        arrived, direct, interference, powers, packets = self.reports.take()
        if scheduler.admit(arrived):
            self._note_drops()
        if scheduler.slot == self._length:
            return False
        scheduler.plan(direct, interference, powers, packets)
        return True

    def grant(self) -> Grant:
        scheduler, user = self.scheduler, self.scheduler.user
        idle, last = user == IDLE, self._unbooked
        booked = scheduler.journal.delivered
        return Grant(
            slot=scheduler.slot,
            epoch=self.epoch,
            frame=self._ledger.frames,
            user=None if idle else user + 1,
            power=scheduler.power,
            packets=scheduler.packets,
            head=0 if idle else self._backlogs[user].head,
            queue=0 if idle else self._ledger.queue[user],
            acked=len(last.seqs) if last else booked.item((scheduler.slot - 1) % BLOCK),
        )

    def close_empty_slot(self) -> None:
        """An idle slot, or one whose user never answered."""
        if self.scheduler.user != IDLE and self.books.timing:
            self.books.timing.unanswered_grants += 1
        self.scheduler.settle((), (), 0.0, False)
        self._turn_full_page()

    def deliver(self, delivery: Delivery) -> bool:
        """Close the slot with this delivery, and leave the books to `catch_up`. False: a repeat."""
        scheduler, user = self.scheduler, delivery.user - 1
        if delivery.epoch != self.epoch or delivery.slot < scheduler.slot:
            return False
        self._check(delivery)
        self._unbooked = delivery
        self._backlogs[user].pop(len(delivery.seqs))
        scheduler.close(len(delivery.seqs))
        if self._ledger.is_sampled_at(scheduler.slot):
            self.catch_up()
        scheduler.tell_policy(user, delivery.arrivals)
        return True

    def catch_up(self) -> None:
        """Bring the books up to date. This is for after the grant, when nobody waits for us."""
        scheduler = self.scheduler
        if last := self._unbooked:
            self._unbooked = None
            scheduler.journal.reserve(len(last.seqs))
            scheduler.book(last.user - 1, last.seqs, last.arrivals, last.interference, last.outage)
            self._turn_full_page()
            if last.payloads:
                self._reassemble(last)
        if scheduler.planned and self._noted_slot != scheduler.slot:
            self._noted_slot = scheduler.slot
            scheduler.note_grant()
            self.reports.prepare(scheduler.slot + 1)

    def count_foul(self, foul: Foul) -> None:
        fouls = self.books.fouls
        setattr(fouls, foul.kind, getattr(fouls, foul.kind) + 1)
        if foul.kind != "overpower":  # that one is metered with its delivery
            self._ledger.meter(foul.interference)

    def waiting(self, user: int) -> Waiting:
        arrived = self._ledger.arrived[user]
        runs = self._backlogs[user].runs(arrived)
        return Waiting(slot=self.reports.counted(user), arrived=arrived, runs=runs)

    def hand_over(self, user: int) -> UserPart:
        """A user's part for a node that joins. Real packets do not survive that."""
        self.reports.forget_poll(user)
        if self._live[user]:
            if self.scheduler.planned and self.scheduler.user == user:
                self.close_empty_slot()
            self._ledger.write_off(user)
            self._backlogs[user] = Backlog([], self._ledger.arrived[user])
            self._dropped[user] = self._ledger.dropped[user]
            self.reports.start_over(user)
        settings, queue = self.books.scenario.users[user], self.waiting(user)
        return UserPart(
            user=user + 1,
            ticket=self._ticket(user),
            traffic=settings.traffic,
            buffer=settings.buffer,
            slot=queue.slot,
            arrived=queue.arrived,
            queued=queue.runs,
        )

    def channel_part(self) -> ChannelPart:
        users = self.books.scenario.users
        return ChannelPart(
            csi=self.books.scenario.csi,
            links=[Links(direct=user.direct, interference=user.interference) for user in users],
            tickets=[self._ticket(user) for user in range(len(users))],
        )

    def _note_drops(self) -> None:
        before, self._dropped = self._dropped, self._ledger.dropped.tolist()
        for user, dropped in enumerate(self._dropped):
            if dropped > before[user]:
                self._backlogs[user].drop(self._ledger.arrived[user], dropped - before[user])

    def _check(self, delivery: Delivery) -> None:
        scheduler, user = self.scheduler, delivery.user - 1
        if not scheduler.planned or delivery.slot != scheduler.slot or user != scheduler.user:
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

    def _reassemble(self, delivery: Delivery) -> None:
        for seq, payload in zip(delivery.seqs, delivery.payloads, strict=True):
            if (datagram := self._reassemblers[delivery.user].add(seq, payload)) is not None:
                self.datagrams.append((delivery.user, datagram))

    def _turn_full_page(self) -> None:
        if self.scheduler.slot % BLOCK == 0:
            self.books.turn_page()

    def _ticket(self, user: int) -> bytes:
        """By this the channel emulator knows that a burst comes from the user's own node."""
        return _keyed(self._secret, f"user {user + 1}")


def _keyed(secret: bytes, purpose: str) -> bytes:
    return hashlib.blake2b(purpose.encode(), key=secret, digest_size=12).digest()
