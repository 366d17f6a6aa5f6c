"""What the SUs and the channel emulator are to the simulator: one block of inputs, and queues."""

import itertools

import numpy as np

from basestation.checkpoint import Waiting
from basestation.policy import IDLE
from basestation.scheduler import Scheduler
from underlay_core.limits import Floats, Ints
from underlay_core.radio import admitted, decodes, metered
from underlay_core.scenario.schema import Scenario
from underlay_core.streams import BLOCK
from underlay_core.traffic import arrival_times, arrived_before, generated

# Rows of a power-of-two length would all compete for the same cache lines.
_ROW = BLOCK + 8
# Inputs are drawn by the user and used by the slot. They are turned so many slots at a time.
_TILE = 32


class Tile:
    """What the users would report of a few slots, one slot after the other."""

    def __init__(self, users: int) -> None:
        self.arrived = np.zeros((_TILE, users), dtype=np.int64)
        self.direct = np.zeros((_TILE, users))
        self.interference = np.zeros((_TILE, users))
        self.powers = np.zeros((_TILE, users))
        self.capacities = np.zeros((_TILE, users), dtype=np.int64)

    def fill(self, world: "World", scheduler: Scheduler, column: int) -> None:
        for user in range(scheduler.users):
            for row in range(_TILE):
                self.arrived[row, user] = world.arrived[user, column + row]
                self.direct[row, user] = world.direct_estimate[user, column + row]
                self.interference[row, user] = world.interference_estimate[user, column + row]
        estimates = self.direct.ravel(), self.interference.ravel()
        scheduler.budget(*estimates, self.powers.ravel(), self.capacities.ravel())


class World:
    """All users' packets lie in `seqs` and `arrivals`, one stretch a user:

    delivered | head .. queued .. tail | gaps left by drops | next .. yet to arrive
    """

    UNSAVED = (
        *("arrived", "direct", "interference", "direct_estimate", "interference_estimate"),
        "tile",
    )

    def __init__(self, scenario: Scenario) -> None:
        users = len(scenario.users)
        self.first_slot = 0
        self.arrived = np.zeros((users, _ROW), dtype=np.int64)
        self.direct = np.zeros((users, _ROW))
        self.interference = np.zeros((users, _ROW))
        is_perfect = scenario.csi.error == 0
        self.direct_estimate = self.direct if is_perfect else np.zeros((users, _ROW))
        self.interference_estimate = self.interference if is_perfect else np.zeros((users, _ROW))
        self.tile = Tile(users)

        self.seqs = np.zeros(0, dtype=np.int64)
        self.arrivals = np.zeros(0)
        self.head = np.zeros(users, dtype=np.int64)
        self.tail = np.zeros(users, dtype=np.int64)
        self.next = np.zeros(users, dtype=np.int64)
        self.taken = np.zeros(users, dtype=np.int64)

    def run(self, scheduler: Scheduler, end: int) -> None:
        """The slots of the loaded block, up to `end`."""
        tile = self.tile
        while scheduler.slot < end:
            column = scheduler.slot - self.first_slot
            row = column % _TILE
            if row == 0:
                tile.fill(self, scheduler, column)
            scheduler.admit(tile.arrived[row])
            scheduler.plan(
                tile.direct[row], tile.interference[row], tile.powers[row], tile.capacities[row]
            )
            scheduler.note_grant()
            first, packets, interference, outage = 0, 0, 0.0, False
            if scheduler.user != IDLE:
                user, power = scheduler.user, scheduler.power
                self._take_in(user, column, scheduler.buffer[user])
                gain = self.direct[user, column]
                if gain < self.direct_estimate[user, column]:  # or else the burst is sure to fit
                    outage = not decodes(scheduler.packets, power, gain, scheduler.packets_per_nat)
                interference = metered(power, self.interference[user, column])
                first, packets = self.head[user], 0 if outage else scheduler.packets
                self.head[user] += packets
            last = first + packets
            scheduler.settle(self.seqs[first:last], self.arrivals[first:last], interference, outage)
        self.catch_up(scheduler)

    def catch_up(self, scheduler: Scheduler) -> None:
        """Count what arrived during the last slot, so that the books are whole where they stand."""
        column = scheduler.slot - self.first_slot
        scheduler.admit(self.arrived[:, column])
        for user in range(scheduler.users):
            self._take_in(user, column, scheduler.buffer[user])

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


def load_block(world: World, scenario: Scenario, block: int) -> None:
    """Draw the block's arrivals and fades, and put the arrivals behind what is still queued."""
    world.first_slot = block * BLOCK
    seqs: list[Ints] = []
    stretches: list[Floats] = []
    for index, user in enumerate(scenario.users):
        times = arrival_times(generated(user.traffic), scenario.seed, index + 1, block)
        counts = arrived_before(times, world.first_slot, BLOCK + 1)
        np.add(counts, world.taken[index], out=world.arrived[index, : BLOCK + 1])
        left = slice(world.head[index], world.tail[index])
        seqs += [world.seqs[left], np.arange(world.taken[index], world.taken[index] + len(times))]
        stretches += [world.arrivals[left], times]

        gains = user.draw(scenario.seed, index + 1, block, scenario.csi, scenario.radio.slot_ms)
        world.direct[index, :BLOCK] = gains.direct
        world.interference[index, :BLOCK] = gains.interference
        if scenario.csi.error:
            world.direct_estimate[index, :BLOCK] = gains.direct_estimate
            world.interference_estimate[index, :BLOCK] = gains.interference_estimate

    starts = list(itertools.accumulate(map(len, stretches), initial=0))
    world.head[:], world.tail[:], world.next[:] = starts[:-1:2], starts[1::2], starts[1::2]
    world.seqs, world.arrivals = np.concatenate(seqs), np.concatenate(stretches)


def waiting(world: World, slot: int) -> list[Waiting]:
    queues = []
    for head, tail, arrived in zip(world.head, world.tail, world.taken.tolist(), strict=True):
        seqs = world.seqs[head:tail]
        runs = np.split(seqs, np.flatnonzero(np.diff(seqs) > 1) + 1) if len(seqs) else []
        bounds = [(int(run[0]), int(run[-1]) + 1) for run in runs]
        queues.append(Waiting(slot=slot, arrived=arrived, runs=bounds))
    return queues
