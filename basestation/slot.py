"""One slot from start to end. docs/model.md has the same steps as a table.

The simulator compiles `SlotCycle.run`, so this class and those that it holds keep to numbers,
arrays and loops. The network calls the same steps as their messages come in.
"""

from typing import Protocol

from basestation.results.counters import Counters
from basestation.results.record import RecordBuffer
from basestation.scheduling.policy import IDLE
from basestation.scheduling.scheduler import Readings, Scheduler
from underlay_core.arrays import FloatRow, IntRow, IntVector, int_view
from underlay_core.model.radio import admitted, delay
from underlay_core.model.streams import BLOCK


class Nodes(Protocol):
    """The SUs and the channel emulator, where they can answer at once."""

    def report(self, cycle: "SlotCycle") -> tuple[IntVector, Readings]: ...

    def transmit(self, cycle: "SlotCycle") -> tuple[IntRow, FloatRow, float, bool]: ...


class SlotCycle:
    def __init__(
        self, buffers: list[int], scheduler: Scheduler, counters: Counters, record: RecordBuffer
    ) -> None:
        self.users = len(buffers)
        self.buffer = int_view(buffers)
        self.scheduler = scheduler
        self.counters = counters
        self.record = record

        self.slot = 0
        self.planned = False  # from `plan` until `close`
        self.was_busy = False
        self.present = int_view([1] * self.users)  # 0 for a user whom real time goes on without

    def run(self, nodes: Nodes) -> None:
        arrived, readings = nodes.report(self)  # Arrival, Fading, Power and Packets
        self.admit(arrived)  # Buffer
        self.plan(readings)  # Frame, and the policy's choice within the limits
        self.record_grant()
        seqs, arrivals, interference, outage = nodes.transmit(self)  # Reception
        self.count(self.slot, self.scheduler.user, seqs, arrivals, interference, outage)
        self.close(arrivals)  # Delay

    def admit(self, arrived: IntVector) -> bool:
        """Take in each user's running count of arrivals. True if any packet was dropped."""
        counters = self.counters
        counted, queues, last_empty = counters.arrived, counters.queue, counters.last_empty
        any_dropped = False
        for user in range(self.users):
            new, queue = arrived[user] - counted[user], queues[user]
            if new + queue == 0:
                last_empty[user] = self.slot
                continue
            room = admitted(new, queue, self.buffer[user])
            counted[user], queues[user] = arrived[user], queue + room
            if room < new:
                counters.dropped[user] += new - room
                any_dropped = True
        if self.scheduler.measures_rates:
            self.scheduler.measure_rates(counted, self.slot)
        return any_dropped

    def plan(self, readings: Readings) -> None:
        """A frame ends in a slot that finds all queues empty, after one that did not."""
        scheduler = self.scheduler
        is_busy = scheduler.show(self.slot, self.counters.queue, self.present, readings)
        if self.was_busy and not is_busy:
            self.counters.frames += 1
            scheduler.policy.frame_ended()
        self.was_busy = is_busy
        scheduler.decide()
        self.planned = True

    def record_grant(self) -> None:
        record, grant, row = self.record, self.scheduler, self.slot % BLOCK
        record.user[row] = grant.user + 1
        if record.recording:
            record.frame[row] = self.counters.frames
            record.power[row] = grant.power
            record.capacity[row] = grant.capacity
            record.sent[row] = grant.packets
            record.note_users(row, self.counters.queue, grant.direct, grant.interference)

    def count(
        self,
        slot: int,
        user: int,
        seqs: IntRow,
        arrivals: FloatRow,
        interference: float,
        outage: bool,
    ) -> None:
        """The packets that got through, and what the primary user felt.

        The next `plan` does not need this, so the network puts it off until that grant is out,
        unless the counters are sampled when this slot closes.
        """
        record = self.record
        record.delivered[slot % BLOCK] = len(arrivals)
        if record.recording:
            record.interference[slot % BLOCK] = interference
            record.note_packets(seqs, arrivals)
        if user != IDLE:
            self.counters.count_burst(slot, user, arrivals, interference, outage)

    def close(self, arrivals: FloatRow) -> None:
        """The policy hears last, so that the counts are whole even if it fails."""
        slot, user = self.slot, self.scheduler.user
        if user != IDLE:
            self.counters.queue[user] -= len(arrivals)
        self.slot, self.planned = slot + 1, False
        self.counters.reach(self.slot)
        for arrival in arrivals:
            self.scheduler.policy.delivered(user, delay(slot, arrival))
