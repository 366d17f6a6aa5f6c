"""A user's packet queue, fed by a traffic model or by real datagrams.

A queue is brought up to date lazily. Between two of its own bursts nothing leaves it, so taking in
a stretch of arrivals at once drops exactly the packets that slot-by-slot admission would drop.
"""

import itertools
from collections import deque
from typing import NamedTuple

import numpy as np

from underlay_core import fragments
from underlay_core.limits import Floats
from underlay_core.messages import BadMessage, UserPart
from underlay_core.radio import admitted
from underlay_core.streams import BLOCK
from underlay_core.traffic import Generated, arrival_times, arrived_before, recall_arrivals


class Packet(NamedTuple):
    seq: int
    arrival: float
    payload: bytes | None = None


class Queue:
    """The packets waiting at the start of `slot`, out of the `arrived` that came before it."""

    def __init__(self, part: UserPart) -> None:
        self.packets: deque[Packet] = deque()
        self.slot = part.slot
        self.arrived = part.arrived
        self.buffer = part.buffer

    def advance(self, slot: int, head: int) -> None:
        """Let go of the packets acknowledged before `head`, then take in arrivals up to `slot`."""
        if slot <= self.slot:
            return
        while self.packets and self.packets[0].seq < head:
            self.packets.popleft()
        self._take_in(slot)
        self.slot = slot

    def front(self, count: int) -> list[Packet]:
        return list(itertools.islice(self.packets, count))

    def counts(self, first_slot: int, slots: int) -> list[int]:
        """For each of these slots, how many packets arrived before it."""
        raise NotImplementedError

    def _take_in(self, slot: int) -> None:
        raise NotImplementedError


class GeneratedQueue(Queue):
    def __init__(self, part: UserPart, traffic: Generated, seed: int) -> None:
        super().__init__(part)
        self._source = traffic, seed, part.user
        self._blocks: dict[int, Floats] = {}
        self._rebuild(part)

    def counts(self, first_slot: int, slots: int) -> list[int]:
        blocks = range(self.slot // BLOCK, (first_slot + slots) // BLOCK + 1)
        coming = [self._between(block, self.slot, first_slot + slots) for block in blocks]
        counts: list[int] = (
            arrived_before(np.concatenate(coming), first_slot, slots) + self.arrived
        ).tolist()
        return counts

    def _rebuild(self, part: UserPart) -> None:
        """Arrival times follow from the seed, so sequence numbers are all a restart needs."""
        bounds = [bound for run in part.queued for bound in run]
        size = sum(end - start for start, end in part.queued)
        if size > part.buffer or [*bounds, part.arrived] != sorted([*bounds, part.arrived]):
            raise BadMessage("a welcome with an impossible queue")
        seqs = [seq for start, end in part.queued for seq in range(start, end)]
        try:
            times = recall_arrivals(
                *self._source, part.slot, part.arrived, np.array(seqs, np.int64)
            )
        except ValueError as error:
            raise BadMessage(str(error)) from None
        self.packets.extend(map(Packet, seqs, times.tolist()))

    def _take_in(self, slot: int) -> None:
        for block in range(self.slot // BLOCK, slot // BLOCK + 1):
            times = self._between(block, self.slot, slot)
            room = admitted(len(times), len(self.packets), self.buffer)
            self.packets.extend(map(Packet, itertools.count(self.arrived), times[:room].tolist()))
            self.arrived += len(times)
            if block < slot // BLOCK:
                del self._blocks[block]

    def _between(self, block: int, start: int, end: int) -> Floats:
        times = self._blocks.get(block)
        if times is None:
            times = self._blocks[block] = arrival_times(*self._source, block)
        return times[times.searchsorted(float(start)) : times.searchsorted(float(end))]


class LiveQueue(Queue):
    """Real datagrams. The base station's polls are the only slot clock, so no clocks need agree."""

    def __init__(self, part: UserPart, packet_bytes: int, now: float) -> None:
        super().__init__(part)
        self._packet_bytes = packet_bytes
        self._inbox: list[tuple[float, bytes]] = []
        self._overflow = 0
        self._slot_began = self._clock = now

    def offer(self, datagram: bytes, now: float) -> None:
        for payload in fragments.split(datagram, self._packet_bytes):
            if len(self._inbox) < self.buffer:
                self._inbox.append((now, payload))
            else:
                self._overflow += 1

    def inherit(self, earlier: "LiveQueue") -> None:
        """Keep the datagrams that were never reported, and so were not written off."""
        self._inbox, self._overflow = earlier._inbox, earlier._overflow

    def polled(self, slot: int, now: float) -> None:
        self._clock = now
        if slot == self.slot:
            self._slot_began = now

    def counts(self, first_slot: int, slots: int) -> list[int]:
        return [self.arrived] * slots

    def _take_in(self, slot: int) -> None:
        """A packet's arrival time is its place between the last poll and this one."""
        room = admitted(len(self._inbox), len(self.packets), self.buffer)
        elapsed = max(self._clock - self._slot_began, 1e-9)
        for seq, (received, payload) in enumerate(self._inbox[:room], start=self.arrived):
            share = max(received - self._slot_began, 0.0) / elapsed
            arrival = min(self.slot + share * (slot - self.slot), slot - 1e-4)
            self.packets.append(Packet(seq, arrival, payload))
        self.arrived += len(self._inbox) + self._overflow
        self._inbox, self._overflow, self._slot_began = [], 0, self._clock
