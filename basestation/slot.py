"""One slot from start to end. docs/model.md has the same steps as a table.

The simulator compiles `SlotCycle.run`, so this class and those that it holds keep to numbers,
arrays and loops. The network calls the same steps as their messages come in, and the learning
environment stops halfway, to ask its agent.
"""

from typing import Protocol

from basestation.ages import NoAges
from basestation.results.counters import Counters, worth_a_look
from basestation.results.record import RecordBuffer
from basestation.scheduling.policy import IDLE
from basestation.scheduling.scheduler import Scheduler
from basestation.scheduling.spectrum import Readings
from underlay_core.arrays import FlagRow, FloatRow, IntRow, IntVector, any_of, copy_row, int_view
from underlay_core.model.radio import admitted, delay
from underlay_core.model.streams import BLOCK


class Nodes(Protocol):
    """The SUs and the channel emulator, where they can answer at once."""

    def report(self, cycle: "SlotCycle") -> tuple[IntVector, Readings, FlagRow]: ...

    def follow(self, cycle: "SlotCycle") -> None: ...

    def transmit(
        self, cycle: "SlotCycle", channel: int
    ) -> tuple[IntRow, FloatRow, float, bool]: ...

    def active(self, cycle: "SlotCycle") -> FlagRow: ...

    def delivered(self, channel: int) -> FloatRow: ...


class SlotCycle:
    def __init__(
        self,
        buffers: list[int],
        ages: NoAges,
        scheduler: Scheduler,
        counters: Counters,
        record: RecordBuffer,
    ) -> None:
        self.users, self.channels = len(buffers), scheduler.channels
        self.buffer = int_view(buffers)
        self.ages = ages
        self.scheduler = scheduler
        self.counters = counters
        self.record = record

        self.slot = 0
        self.planned = False  # from `plan` until `close`
        self.was_busy = self.is_busy = False
        self.present = int_view([1] * self.users)  # 0 for a user whom real time goes on without
        self.is_anyone_away = False

    def run(self, nodes: Nodes) -> None:
        self.begin(nodes)
        self.finish(nodes)

    def begin(self, nodes: Nodes) -> None:
        arrived, readings, sensed = nodes.report(self)  # Arrival, Fading and Sensing
        self.admit(arrived)  # Deadline and Buffer
        nodes.follow(self)
        self.show(readings, sensed)  # Power and Packets

    def finish(self, nodes: Nodes) -> None:
        self.plan()  # Frame, and the policy's choice
        self.record_grant()
        channels = self.scheduler.spectrum.size()
        for channel in range(channels):
            user = self.scheduler.user[channel]
            seqs, arrivals, interference, outage = nodes.transmit(self, channel)  # Reception
            self.count(self.slot, channel, user, seqs, arrivals, interference, outage)  # Metering
            self.dequeue(user, len(arrivals))
        self.learn(nodes.active(self))  # Feedback
        self.close()
        for channel in range(channels):
            self.tell_policy(self.scheduler.user[channel], nodes.delivered(channel))  # Delay

    def admit(self, arrived: IntVector) -> bool:
        """Take in each user's running count of arrivals. True if any packet was dropped."""
        counters = self.counters
        counted, queues, last_empty = counters.arrived, counters.queue, counters.last_empty
        any_dropped = self.ages.expire(self.slot, counters)
        for user in worth_a_look(counters, arrived, self.slot):
            new, queue = arrived[user] - counted[user], queues[user]
            if new + queue == 0:
                last_empty[user] = self.slot
                continue
            room = admitted(new, queue, self.buffer[user])
            counted[user], queues[user] = arrived[user], queue + room
            counters.longest_queue[user] = max(counters.longest_queue[user], queue + room)
            if room < new:
                counters.dropped[user] += new - room
                any_dropped = True
        if self.scheduler.measures_rates:
            self.scheduler.measure_rates(counted, self.slot)
        return self.ages.stamp(self.slot, counters, self.present) or any_dropped

    def show(self, readings: Readings, sensed: FlagRow) -> None:
        shown = self.scheduler.queue
        copy_row(self.counters.queue, shown)
        if self.is_anyone_away:
            for user in range(self.users):
                if not self.present[user]:
                    self.scheduler.hide_queue(user)
        self.is_busy = any_of(shown)
        self.scheduler.show(self.slot, readings, sensed)

    def ends_frame(self) -> bool:
        """A frame ends in a slot that finds all queues empty, after one that did not."""
        return self.was_busy and not self.is_busy

    def plan(self) -> None:
        if self.ends_frame():
            self.counters.frames += 1
            self.scheduler.policy.frame_ended()
        self.was_busy = self.is_busy
        self.scheduler.decide()
        self.planned = True

    def record_grant(self) -> None:
        record, grant, row = self.record, self.scheduler, self.slot % BLOCK
        channels = grant.spectrum.size()
        for channel in range(channels):
            at = row * channels + channel
            record.user[at] = grant.user[channel] + 1
            if record.is_detailed:
                record.power[at] = grant.power[channel]
                record.capacity[at] = grant.capacity[channel]
                record.sent[at] = grant.packets[channel]
        if record.is_detailed:
            record.frame[row] = self.counters.frames
        if record.recording:
            record.note_users(row, self.counters.queue, grant.direct, grant.interference)

    def count(
        self,
        slot: int,
        channel: int,
        user: int,
        seqs: IntRow,
        arrivals: FloatRow,
        interference: float,
        outage: bool,
    ) -> None:
        """The packets that got through, and what the primary user felt.

        In the paper's scenario the next `plan` does not need this, so the network puts it off
        until a grant is out, or until the counters are sampled or read.
        """
        record, at = self.record, slot % BLOCK * self.scheduler.spectrum.size() + channel
        record.delivered[at] = len(arrivals)
        if record.is_detailed:
            record.interference[at] = interference
        if record.recording:
            record.note_packets(seqs, arrivals)
        if user != IDLE:
            self.meter(channel, interference)
            self.counters.count_burst(slot, user, arrivals, outage)

    def meter(self, channel: int, interference: float) -> None:
        self.counters.meter(interference, self.scheduler.spectrum.meter(channel, interference))

    def dequeue(self, user: int, packets: int) -> None:
        if user != IDLE:
            self.counters.queue[user] -= packets

    def learn(self, active: FlagRow) -> None:
        spectrum, record = self.scheduler.spectrum, self.record
        spectrum.learn(active)
        if record.has_spectrum:
            for channel in range(spectrum.size()):
                at = self.slot % BLOCK * self.channels + channel
                record.sensed[at], record.active[at] = spectrum.sensed[channel], active[channel]

    def close(self) -> None:
        self.slot, self.planned = self.slot + 1, False
        self.counters.reach(self.slot)

    def tell_policy(self, user: int, arrivals: FloatRow) -> None:
        """After `close`, so that the counts are whole even if the policy fails."""
        for arrival in arrivals:
            self.scheduler.policy.delivered(user, delay(self.slot - 1, arrival))
