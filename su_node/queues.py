"""A user's packet queue, fed by a traffic model or by real datagrams.

A queue is brought up to date lazily. Between two of its own bursts nothing leaves it, so taking in
a stretch of arrivals at once drops exactly the packets that slot-by-slot admission would drop.
"""

import functools
import sys
from bisect import bisect_left
from concurrent.futures import Executor

import numpy as np

from su_node.packets import Packets
from underlay_core.arrays import Floats
from underlay_core.model.radio import admitted
from underlay_core.model.streams import BLOCK
from underlay_core.model.traffic import Generated, arrival_times, arrived_before, recall_arrivals
from underlay_core.node.blocks import Blocks
from underlay_core.wire import fragments
from underlay_core.wire.messages import BadMessage, UserPart

# Acknowledged packets are cleared away in bulk, since that moves all those behind them.
_MOST_STALE = 1024


class Queue:
    """What waits at the start of `slot` is a stretch of `packets`:

    acknowledged | first .. waiting .. | last .. reported, and yet to arrive
    """

    def __init__(self, part: UserPart) -> None:
        self.packets = Packets()
        self.first = self.last = 0
        self.slot = part.slot
        self._buffer = part.buffer
        # Only the base station knows what has expired, and so what finds room.
        self._room = sys.maxsize if part.has_deadline else part.buffer
        self._numbered = part.arrived
        self._known_until = part.slot  # the arrivals before this slot are numbered

    def advance(self, slot: int, head: int) -> None:
        """Let go of the packets acknowledged before `head`, then take in arrivals up to `slot`."""
        if slot <= self.slot:
            return
        self.first = bisect_left(self.packets.seqs, head, self.first, self.last)
        if self.first > _MOST_STALE:
            self.packets.cut(0, self.first)
            self.first, self.last = 0, self.last - self.first
        while self._known_until < slot:
            self._extend(slot)
            self._take_in(slot)
            self.first = bisect_left(self.packets.seqs, head, self.first, self.last)  # expired
        self._take_in(slot)
        self.slot = slot

    def places_of(self, runs: list[tuple[int, int]]) -> list[slice] | None:
        """Where these runs of sequence numbers are, if they are all there."""
        seqs, places = self.packets.seqs, []
        for start, end in runs:
            at = bisect_left(seqs, start, self.first, self.last)
            places.append(place := slice(at, at + end - start))
            if not at < place.stop <= self.last or seqs[place.stop - 1] != end - 1:
                return None
        return places

    def counts(self, first_slot: int, slots: int) -> list[int]:
        """For each of these slots, how many packets arrived before it."""
        raise NotImplementedError

    def _extend(self, until: int) -> None:
        """Learn of more arrivals, up to that slot at most."""
        raise NotImplementedError

    def _append(self, times: Floats) -> None:
        self.packets.append(np.arange(len(times)) + self._numbered, times)
        self._numbered += len(times)

    def _take_in(self, slot: int) -> None:
        end = bisect_left(self.packets.arrivals, slot, self.last, self.packets.count)
        self.last += admitted(end - self.last, self.last - self.first, self._room)
        if self.last < end:
            self.packets.cut(self.last, end)


class GeneratedQueue(Queue):
    def __init__(
        self, part: UserPart, traffic: Generated, seed: int, helper: Executor | None = None
    ) -> None:
        super().__init__(part)
        self._source = traffic, seed, part.user
        self._blocks = Blocks(functools.partial(arrival_times, *self._source), helper)
        self._rebuild(part)

    def counts(self, first_slot: int, slots: int) -> list[int]:
        while self._known_until < first_slot + slots:
            self._extend(first_slot + slots)
        coming = np.asarray(self.packets.arrivals[self.last : self.packets.count])
        arrived = arrived_before(coming, first_slot, slots) + (self._numbered - len(coming))
        counts: list[int] = arrived.tolist()
        return counts

    def _rebuild(self, part: UserPart) -> None:
        """Arrival times follow from the seed, so sequence numbers are all a restart needs."""
        bounds = [bound for run in part.queued for bound in run]
        size = sum(end - start for start, end in part.queued)
        if size > part.buffer or [*bounds, part.arrived] != sorted([*bounds, part.arrived]):
            raise BadMessage("a welcome with an impossible queue")
        seqs = np.fromiter((seq for run in part.queued for seq in range(*run)), np.int64, size)
        try:
            times = recall_arrivals(*self._source, part.slot, part.arrived, seqs)
        except ValueError as error:
            raise BadMessage(str(error)) from None
        self.packets.append(seqs, times)
        self.last = size

    def _extend(self, until: int) -> None:
        """A block at most, which bounds the memory after a long absence."""
        block = self._known_until // BLOCK
        times, end = self._blocks[block], min(until, (block + 1) * BLOCK)
        self._blocks.expect(end - 1)
        first, last = times.searchsorted(np.array([self._known_until, end], dtype=np.float64))
        self._append(times[first:last])
        self._known_until = end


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
            if len(self._inbox) < self._buffer:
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
        return [self._numbered] * slots

    def _extend(self, until: int) -> None:
        """A packet's arrival time is its place between the last poll and this one."""
        if self._inbox:
            received, payloads = zip(*self._inbox, strict=True)
            elapsed = max(self._clock - self._slot_began, 1e-9)
            shares = np.maximum(np.array(received) - self._slot_began, 0.0) / elapsed
            self._append(np.minimum(self.slot + shares * (until - self.slot), until - 1e-4))
            self.packets.payloads += payloads
        self._numbered += self._overflow
        self._inbox, self._overflow, self._slot_began = [], 0, self._clock
        self._known_until = until
