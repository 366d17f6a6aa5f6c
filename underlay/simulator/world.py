"""What the SUs and the channel emulator are to the simulator: one block of inputs, and queues."""

import itertools
from typing import Any

import numpy as np

from basestation.interface import IDLE, QueuedPackets, Readings, SlotCycle
from underlay.simulator.inputs import Inputs
from underlay_core.arrays import FlagRow, Floats, Ints, IntVector
from underlay_core.model.primary import noise
from underlay_core.model.radio import admitted, metered
from underlay_core.model.rates import decodes
from underlay_core.model.streams import BLOCK
from underlay_core.scenario.schema import Scenario

# Inputs are drawn by the user and used by the slot. They are turned so many slots at a time.
_TILE = 32


class Tile:
    """What the users would report of a few slots, one slot after the other."""

    def __init__(self, users: int, links: int) -> None:
        self.arrived = np.zeros((_TILE, users), dtype=np.int64)
        self.direct = np.zeros((_TILE, links))
        self.interference = np.zeros((_TILE, links))
        self.powers = np.zeros((_TILE, links))
        self.capacities = np.zeros((_TILE, links), dtype=np.int64)
        # The same memory in one line. Compiled, `ravel` is too slow to call for each tile.
        self._direct, self._interference = self.direct.ravel(), self.interference.ravel()
        self._powers, self._capacities = self.powers.ravel(), self.capacities.ravel()

    def fill(self, world: "World", cycle: SlotCycle, column: int) -> None:
        for user in range(cycle.users):
            for row in range(_TILE):
                self.arrived[row, user] = world.arrived[user, column + row]
        for link in range(len(world.direct)):
            for row in range(_TILE):
                self.direct[row, link] = world.direct_estimate[link, column + row]
                self.interference[row, link] = world.interference_estimate[link, column + row]
        readings = self._direct, self._interference, self._powers, self._capacities
        cycle.scheduler.spectrum.prepare(readings)


class World:
    """All users' packets lie in `seqs` and `arrivals`, one stretch a user:

    delivered | head .. queued .. tail | gaps left by drops | next .. yet to arrive
    """

    def __init__(self, scenario: Scenario, inputs: Inputs) -> None:
        users, channels = len(scenario.users), len(scenario.channels)
        self._take_up(inputs)
        self.tile = Tile(users, channels * users)
        self.primary_noise = np.array([channel.primary_noise for channel in scenario.channels])
        self.sent_from = np.zeros(channels, dtype=np.int64)  # this slot's deliveries, in `seqs`
        self.sent_to = np.zeros(channels, dtype=np.int64)

        self.seqs = np.zeros(0, dtype=np.int64)
        self.arrivals = np.zeros(0)
        self.head = np.zeros(users, dtype=np.int64)
        self.tail = np.zeros(users, dtype=np.int64)
        self.next = np.zeros(users, dtype=np.int64)
        self.taken = np.zeros(users, dtype=np.int64)
        self.expired = np.zeros(users, dtype=np.int64)

    def load(self, inputs: Inputs) -> None:
        """A block's inputs. Its arrivals go behind what is still queued."""
        self._take_up(inputs)
        seqs: list[Ints] = []
        stretches: list[Floats] = []
        ends = zip(self.head.tolist(), self.tail.tolist(), self.taken.tolist(), strict=True)
        for (head, tail, taken), times in zip(ends, inputs.times, strict=True):
            seqs += [self.seqs[head:tail], np.arange(taken, taken + len(times))]
            stretches += [self.arrivals[head:tail], times]

        starts = list(itertools.accumulate(map(len, stretches), initial=0))
        self.head[:], self.tail[:], self.next[:] = starts[:-1:2], starts[1::2], starts[1::2]
        self.seqs, self.arrivals = np.concatenate(seqs), np.concatenate(stretches)

    def _take_up(self, inputs: Inputs) -> None:
        self.first_slot = inputs.block * BLOCK
        self.arrived, self.is_summed = inputs.arrived, np.zeros(len(inputs.arrived), bool)
        self.direct, self.interference = inputs.direct, inputs.interference
        self.direct_estimate = inputs.direct_estimate
        self.interference_estimate = inputs.interference_estimate
        self.states, self.sensed = inputs.states, inputs.sensed

    @property
    def queues(self) -> list[Any]:
        """The arrays that running slots changes."""
        return [self.seqs, self.arrivals, self.head, self.tail, self.next, self.taken, self.expired]

    def run(self, cycle: SlotCycle, end: int) -> None:
        """The slots of the loaded block, up to `end`."""
        self.sum_arrivals()
        while cycle.slot < end:
            cycle.run(self)
        self.catch_up(cycle)

    def sum_arrivals(self) -> None:
        """Before a block's first slot. Compiled, this is several times as fast as NumPy's."""
        for user in range(len(self.taken)):
            if not self.is_summed[user]:
                total, self.is_summed[user] = self.taken[user], True
                for column in range(BLOCK + 1):
                    total = self.arrived[user, column] = total + self.arrived[user, column]

    def report(self, cycle: SlotCycle) -> tuple[IntVector, Readings, FlagRow]:
        tile, column = self.tile, cycle.slot - self.first_slot
        row = column % _TILE
        if row == 0:
            tile.fill(self, cycle, column)
        readings = tile.direct[row], tile.interference[row], tile.powers[row], tile.capacities[row]
        return tile.arrived[row], readings, self.sensed[column]

    def follow(self, cycle: SlotCycle) -> None:
        """Where packets expire, the room in a buffer changes from slot to slot."""
        for user in range(cycle.users if cycle.ages.are_kept() else 0):
            self._update(cycle, user)

    def transmit(self, cycle: SlotCycle, channel: int) -> tuple[Ints, Floats, float, bool]:
        """The packets that get through, the interference, and whether the burst is an outage."""
        grant, column = cycle.scheduler, cycle.slot - self.first_slot
        user, first, packets, interference, outage = grant.user[channel], 0, 0, 0.0, False
        if user != IDLE:
            link, is_on = channel * cycle.users + user, self.states[column, channel]
            power, packets = grant.power[channel], grant.packets[channel]
            self._take_in(user, column, cycle.buffer[user])
            gain, added = self.direct[link, column], self.primary_noise[channel]
            if gain < self.direct_estimate[link, column] or added > 0:  # or else it is sure to fit
                heard = gain / noise(is_on, added)
                outage = not decodes(packets, power, heard, grant.spectrum.rates)
            interference = metered(power, self.interference[link, column] if is_on else 0.0)
            first, packets = self.head[user], 0 if outage else packets
            self.head[user] += packets
        last = first + packets
        self.sent_from[channel], self.sent_to[channel] = first, last
        return self.seqs[first:last], self.arrivals[first:last], interference, outage

    def active(self, cycle: SlotCycle) -> FlagRow:
        states: FlagRow = self.states[cycle.slot - self.first_slot]
        return states

    def delivered(self, channel: int) -> Floats:
        return self.arrivals[self.sent_from[channel] : self.sent_to[channel]]

    def catch_up(self, cycle: SlotCycle) -> None:
        """Admit what arrived during the last slot, so that the counts are whole as they are."""
        column = cycle.slot - self.first_slot
        cycle.admit(self.arrived[:, column])
        for user in range(cycle.users):
            self._update(cycle, user)

    def _update(self, cycle: SlotCycle, user: int) -> None:
        self.head[user] += cycle.counters.expired[user] - self.expired[user]
        self.expired[user] = cycle.counters.expired[user]
        self._take_in(user, cycle.slot - self.first_slot, cycle.buffer[user])

    def _take_in(self, user: int, column: int, buffer: int) -> None:
        """As an SU does: the arrivals since the user last sent, all at once."""
        new = self.arrived[user, column] - self.taken[user]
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
    queues = []
    for head, tail, arrived in zip(world.head, world.tail, world.taken.tolist(), strict=True):
        seqs = world.seqs[head:tail]
        runs = np.split(seqs, np.flatnonzero(np.diff(seqs) > 1) + 1) if len(seqs) else []
        bounds = [(int(run[0]), int(run[-1]) + 1) for run in runs]
        queues.append(QueuedPackets(slot=slot, arrived=arrived, runs=bounds))
    return queues
