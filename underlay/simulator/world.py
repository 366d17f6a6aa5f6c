"""What stands in for the SUs and the channel emulator in the simulator: queues and the medium."""

import numpy as np

from basestation.interface import IDLE, Delivered, QueuedPackets, SlotCycle
from underlay.simulator.inputs import Inputs
from underlay_core.arrays import Floats, Ints
from underlay_core.model.medium import SURE, Reception
from underlay_core.model.radio import admitted
from underlay_core.model.streams import BLOCK
from underlay_core.scenario.schema import Scenario


class World:
    """Runs the base station's slots on one block of inputs at a time. All of this is compiled.

    All users' packets lie in `seqs` and `arrivals`, with one stretch for each user:

        delivered | head .. queued .. tail | gaps left by drops | next .. yet to arrive
    """

    def __init__(self, scenario: Scenario, inputs: Inputs) -> None:
        users, channels = len(scenario.users), len(scenario.channels)
        self._take_up(inputs)
        self.reception = Reception(scenario.radio, scenario.channels)
        self.is_quiet = np.array([not channel.primary_noise for channel in scenario.channels])
        self.drops_oldest = any(user.drops_oldest for user in scenario.users)
        self.is_full = np.array([user.has_full_buffer for user in scenario.users])

        self.seqs = np.zeros(0, dtype=np.int64)
        self.arrivals = np.zeros(0)
        self.head = np.zeros(users, dtype=np.int64)
        self.tail = np.zeros(users, dtype=np.int64)
        self.next = np.zeros(users, dtype=np.int64)

        # Each user's packets so far. Of those that have arrived, the `taken` ones have been queued
        # or dropped; the rest wait until the user next sends.
        self.arrived = np.zeros(users, dtype=np.int64)
        self.taken = np.zeros(users, dtype=np.int64)
        self.dropped_from_front = np.zeros(users, dtype=np.int64)
        self.counted_slot = 0  # up to which `arrived` is counted

        # What became of each channel's burst in this slot.
        self.sent_from = np.zeros(channels, dtype=np.int64)
        self.sent_to = np.zeros(channels, dtype=np.int64)
        self.unnumbered = np.zeros(channels, dtype=np.int64)

    def load(self, inputs: Inputs) -> None:
        """Take up the next block's inputs. Its arrivals go behind what is still queued."""
        self._take_up(inputs)
        seqs: list[Ints] = []
        arrivals: list[Floats] = []
        start = 0
        for user, coming in enumerate(inputs.times):
            queued, taken = slice(self.head[user], self.tail[user]), self.taken[user]
            seqs += [self.seqs[queued], np.arange(taken, taken + len(coming))]
            arrivals += [self.arrivals[queued], coming]
            end = start + queued.stop - queued.start
            self.head[user], self.tail[user], self.next[user] = start, end, end
            start = end + len(coming)
        self.seqs, self.arrivals = np.concatenate(seqs), np.concatenate(arrivals)

    def _take_up(self, inputs: Inputs) -> None:
        """Hold the tables themselves: compiled code follows a new array, but not a new object."""
        self.first_slot = inputs.block * BLOCK
        self.new_packets = inputs.new_packets
        self.active, self.sensed = inputs.active, inputs.sensed
        self.direct, self.interference = inputs.direct, inputs.interference
        self.direct_estimate = inputs.direct_estimate
        self.interference_estimate = inputs.interference_estimate

    def run(self, cycle: SlotCycle, end: int) -> None:
        """Run the slots of the loaded block, up to `end`."""
        while cycle.slot < end:
            self.begin(cycle)
            self.sense(cycle)
            self.finish(cycle)
        self.catch_up(cycle)

    def begin(self, cycle: SlotCycle) -> None:
        """Begin a slot with the arrivals that the users would report."""
        self._count_arrivals(cycle.slot)
        cycle.begin(self.arrived)
        if self.drops_oldest:  # that changes the room in a buffer from slot to slot
            self._update_queues(cycle)

    def sense(self, cycle: SlotCycle) -> None:
        """Give the slot the gains that the users would report, and what would be sensed."""
        column = cycle.slot - self.first_slot
        direct = self.direct_estimate[:, column]
        cycle.sense(direct, self.interference_estimate[:, column], self.sensed[column])

    def finish(self, cycle: SlotCycle) -> None:
        """Plan the slot, send its bursts through the medium, and settle it."""
        cycle.plan()
        active = self.active[cycle.slot - self.first_slot]
        for channel in range(cycle.channels):
            if cycle.scheduler.user[channel] != IDLE:
                self._add_burst(cycle, channel)
        self.reception.transmit(active)
        for channel in range(cycle.channels):
            self._take_sent(cycle, channel)
        cycle.settle(self, active)

    def catch_up(self, cycle: SlotCycle) -> None:
        """Admit what arrived during the last slot, so that the counts are whole as they are."""
        self._count_arrivals(cycle.slot)
        cycle.admit(self.arrived)
        self._update_queues(cycle)

    def on(self, channel: int) -> Delivered:
        """Say what became of this channel's burst."""
        first, last = self.sent_from[channel], self.sent_to[channel]
        return Delivered(
            seqs=self.seqs[first:last],
            arrivals=self.arrivals[first:last],
            unnumbered=self.unnumbered[channel],
            interference=self.reception.interference[channel],
            outage=self.reception.outage[channel],
        )

    def _add_burst(self, cycle: SlotCycle, channel: int) -> None:
        grants, column = cycle.scheduler, cycle.slot - self.first_slot
        link, packets = channel * cycle.users + grants.user[channel], grants.packets[channel]
        direct, leak = self.direct[link, column], self.interference[link, column]
        is_as_granted = direct >= self.direct_estimate[link, column] and self.is_quiet[channel]
        if is_as_granted and packets <= grants.capacity[channel]:
            direct = SURE
        self.reception.add(channel, grants.power[channel], packets, direct, leak)

    def _take_sent(self, cycle: SlotCycle, channel: int) -> None:
        """Take off its queue what a channel's burst has delivered."""
        user, first, packets, unnumbered = cycle.scheduler.user[channel], 0, 0, 0
        if user != IDLE:
            packets = 0 if self.reception.outage[channel] else cycle.scheduler.packets[channel]
            if self.is_full[user]:
                packets, unnumbered = 0, packets
            self._take_in(user, cycle.buffer[user])
            first = self.head[user]
            self.head[user] += packets
        self.sent_from[channel], self.sent_to[channel] = first, first + packets
        self.unnumbered[channel] = unnumbered

    def _count_arrivals(self, slot: int) -> None:
        if slot > self.counted_slot:
            self.counted_slot = slot
            for user in range(len(self.arrived)):
                self.arrived[user] += self.new_packets[user, slot - self.first_slot]

    def _update_queues(self, cycle: SlotCycle) -> None:
        """Let go of the oldest packets, where they were dropped, and take in the new ones."""
        for user in range(cycle.users):
            gone = cycle.counters.dropped_from_front(user) - self.dropped_from_front[user]
            self.dropped_from_front[user] += gone
            # Some were replaced in the very slot in which they arrived.
            never_queued = max(gone - (self.tail[user] - self.head[user]), 0)
            self.head[user] += gone - never_queued
            self.next[user] += never_queued
            self.taken[user] += never_queued
            self._take_in(user, cycle.buffer[user])

    def _take_in(self, user: int, buffer: int) -> None:
        """Queue what has arrived since the user last sent, all at once, as an SU does."""
        new = self.arrived[user] - self.taken[user]
        tail, source = self.tail[user], self.next[user]
        room = admitted(new, tail - self.head[user], buffer)
        if tail < source:  # close the gap
            for index in range(room):
                self.seqs[tail + index] = self.seqs[source + index]
                self.arrivals[tail + index] = self.arrivals[source + index]
        self.tail[user] += room
        self.next[user] += new
        self.taken[user] += new


def queued(world: World, slot: int) -> list[QueuedPackets]:
    """List each user's queue, in the form that a checkpoint stores."""
    queues = []
    for head, tail, arrived in zip(world.head, world.tail, world.taken.tolist(), strict=True):
        seqs = world.seqs[head:tail]
        runs = np.split(seqs, np.flatnonzero(np.diff(seqs) > 1) + 1) if len(seqs) else []
        bounds = [(int(run[0]), int(run[-1]) + 1) for run in runs]
        queues.append(QueuedPackets(slot=slot, arrived=arrived, runs=bounds))
    return queues
