"""A user's packet queue, fed by a traffic model or by real datagrams.

A queue is brought up to date lazily. Between two of its own bursts nothing leaves it, so taking in
a stretch of arrivals at once drops exactly the packets that slot-by-slot admission would drop.
"""

import bisect
import itertools
from collections import deque

import numpy as np

from underlay_core import fragments
from underlay_core.limits import Floats
from underlay_core.messages import BadMessage, UserPart
from underlay_core.radio import admitted
from underlay_core.streams import BLOCK
from underlay_core.traffic import Generated, arrival_times, arrived_before, recall_arrivals

# The sequence number, the arrival time, and a real packet's payload.
Packet = tuple[int, float, bytes]

_NO_PAYLOADS = itertools.repeat(b"")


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
        while self.packets and self.packets[0][0] < head:
            self.packets.popleft()
        self._take_in(slot)
        self.slot = slot

    def counts(self, first_slot: int, slots: int) -> list[int]:
        """For each of these slots, how many packets arrived before it."""
        raise NotImplementedError

    def _take_in(self, slot: int) -> None:
        raise NotImplementedError


class GeneratedQueue(Queue):
    def __init__(self, part: UserPart, traffic: Generated, seed: int) -> None:
        super().__init__(part)
        self._source = traffic, seed, part.user
        self._block: tuple[int, Floats] | None = None
        # The arrivals that were reported and are not taken in yet: those in [slot, drawn).
        self._coming: list[float] = []
        self._drawn = part.slot
        self._rebuild(part)

    def counts(self, first_slot: int, slots: int) -> list[int]:
        self._draw(first_slot + slots)
        counts: list[int] = arrived_before(np.array(self._coming), first_slot, slots).tolist()
        return [self.arrived + count for count in counts]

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
        self.packets.extend(zip(seqs, times.tolist(), _NO_PAYLOADS, strict=False))

    def _take_in(self, slot: int) -> None:
        while self._drawn < slot:  # after an absence; by the block, to bound the memory
            self._admit(len(self._coming))
            self._draw(min(slot, self._drawn + BLOCK))
        self._admit(bisect.bisect_left(self._coming, slot))

    def _admit(self, arrivals: int) -> None:
        room = admitted(arrivals, len(self.packets), self.buffer)
        seqs = range(self.arrived, self.arrived + room)
        self.packets.extend(zip(seqs, self._coming, _NO_PAYLOADS, strict=False))
        self.arrived += arrivals
        del self._coming[:arrivals]

    def _draw(self, until: int) -> None:
        while self._drawn < until:
            block = self._drawn // BLOCK
            if self._block is None or self._block[0] != block:
                self._block = block, arrival_times(*self._source, block)
            times, end = self._block[1], min(until, (block + 1) * BLOCK)
            first, last = times.searchsorted(np.array([self._drawn, end], dtype=np.float64))
            self._coming += times[first:last].tolist()
            self._drawn = end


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
            self.packets.append((seq, arrival, payload))
        self.arrived += len(self._inbox) + self._overflow
        self._inbox, self._overflow, self._slot_began = [], 0, self._clock
