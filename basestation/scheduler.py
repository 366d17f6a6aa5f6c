"""One slot at the base station: `admit` the arrivals, `plan` the grant, `settle` the delivery.

The network calls this class as it is, and the simulator compiles it. So it and the classes that it
holds keep to numbers, arrays and loops.
"""

import numpy as np

from basestation.journal import Journal
from basestation.ledger import Ledger
from basestation.policies import make_policy
from basestation.policy import IDLE, Network, Policy, Slot, is_choice, is_power
from underlay_core.cells import (
    FloatVector,
    IntVector,
    copy_rows,
    float_cells,
    int_cells,
    view_as_cells,
)
from underlay_core.limits import FloatRow, IntRow
from underlay_core.radio import admitted, allowed_power, capacity, delay
from underlay_core.scenario.schema import Scenario
from underlay_core.streams import BLOCK
from underlay_core.traffic import Live


class Scheduler:
    # What a checkpoint leaves out: what the scenario gives, and what is saved another way.
    UNSAVED = ("network", "policy", "shown", "present")

    def __init__(self, scenario: Scenario, recording: bool) -> None:
        users, radio = scenario.users, scenario.radio
        self.users = len(users)
        self.margin = scenario.csi.applied_margin
        self.limit = radio.interference_limit
        self.max_power = radio.max_power
        self.packets_per_nat = radio.packets_per_nat
        self.buffer = int_cells([user.buffer for user in users])
        self.rate = np.array([user.traffic.mean_rate for user in users])
        self.measured = np.array(
            [isinstance(user.traffic, Live) and user.traffic.rate is None for user in users]
        )
        self.measures_rates = bool(self.measured.any())

        self.ledger = Ledger(scenario)
        self.journal = Journal(self.users, recording)
        self.network = Network(scenario, self.rate)
        self.policy: Policy = make_policy(scenario.policy, self.network)

        self.slot = 0
        self.was_busy = False
        self.present = int_cells([1] * self.users)

        # What the policy sees, through read-only views.
        zeros = [0] * self.users
        self.queue, self.capacities = int_cells(zeros), int_cells(zeros)
        self.direct, self.interference = float_cells(zeros), float_cells(zeros)
        self.allowed = float_cells(zeros)
        views = self.queue, self.direct, self.interference, self.allowed, self.capacities
        self.shown = Slot(*map(np.asarray, views))
        if scenario.policy.loaded is None:  # a user's policy is promised NumPy arrays
            view_as_cells(self.policy, self.network, self.shown)

        # The grant, from `plan` until `settle`.
        self.planned = False
        self.user = IDLE
        self.power = 0.0
        self.capacity = 0
        self.packets = 0

    def admit(self, arrived: IntVector) -> bool:
        """Take in each user's running count of arrivals. True if any packet was dropped."""
        ledger = self.ledger
        counted, queues, last_empty = ledger.arrived, ledger.queue, ledger.last_empty
        any_dropped = False
        for user in range(self.users):
            new, queue = arrived[user] - counted[user], queues[user]
            if new + queue == 0:
                last_empty[user] = self.slot
                continue
            room = admitted(new, queue, self.buffer[user])
            counted[user], queues[user] = arrived[user], queue + room
            if room < new:
                ledger.dropped[user] += new - room
                any_dropped = True
        if self.measures_rates:
            self._measure_rates()
        return any_dropped

    def budget(
        self,
        direct: FloatVector,
        interference: FloatVector,
        powers: FloatVector,
        packets: IntVector,
    ) -> None:
        """For each pair of estimates γ̂ and ĝ, fill in the allowed power and its capacity."""
        margin, limit, most, per_nat = self.margin, self.limit, self.max_power, self.packets_per_nat
        for at in range(len(direct)):
            powers[at] = allowed_power(interference[at], margin, limit, most)
        for at in range(len(direct)):
            packets[at] = capacity(powers[at], direct[at], margin, per_nat)

    def plan(
        self,
        direct: FloatVector,
        interference: FloatVector,
        powers: FloatVector,
        packets: IntVector,
    ) -> None:
        """Decide who sends, from each user's estimates and their `budget`."""
        shown = self.direct, self.interference, self.allowed, self.capacities
        copy_rows((direct, interference, powers, packets), shown)
        self.shown.number = self.slot
        queued = 0
        for user in range(self.users):
            self.queue[user] = queue = self.ledger.queue[user] * self.present[user]
            queued += queue
        if self.was_busy and queued == 0:
            self.ledger.frames += 1
            self.policy.frame_ended()
        self.was_busy = queued > 0

        self.user = self.policy.choose(self.shown)
        if not is_choice(self.user, self.users):
            raise ValueError("the policy chose a user who does not exist")
        if self.user == IDLE or self.queue[self.user] == 0:
            self.user, self.power, self.capacity, self.packets = IDLE, 0.0, 0, 0
        else:
            self._allocate(self.user)
        self.planned = True

    def note_grant(self) -> None:
        """Between `plan` and `settle`."""
        journal, row = self.journal, self.slot % BLOCK
        journal.user[row] = self.user + 1
        if journal.recording:
            journal.frame[row] = self.ledger.frames
            journal.power[row] = self.power
            journal.capacity[row] = self.capacity
            journal.sent[row] = self.packets
            journal.note_users(row, self.ledger.queue, self.direct, self.interference)

    def settle(self, seqs: IntRow, arrivals: FloatRow, interference: float, outage: bool) -> None:
        """Close the slot with the packets that got through, and what the primary user felt.

        The next `plan` needs only `close` and `tell_policy`, so the network puts off the rest.
        """
        user = self.user
        self.close(len(arrivals))
        self.book(user, seqs, arrivals, interference, outage)
        self.tell_policy(user, arrivals)  # last, so that the books are whole even if it fails

    def close(self, delivered: int) -> None:
        if self.user != IDLE:
            self.ledger.queue[self.user] -= delivered
        self.slot += 1
        self.planned = False

    def tell_policy(self, user: int, arrivals: FloatRow) -> None:
        for arrival in arrivals:
            self.policy.delivered(user, delay(self.slot - 1, arrival))

    def book(
        self, user: int, seqs: IntRow, arrivals: FloatRow, interference: float, outage: bool
    ) -> None:
        """Enter the slot that was closed last. If the ledger is due a sample, before `admit`."""
        journal, slot = self.journal, self.slot - 1
        journal.delivered[slot % BLOCK] = len(arrivals)
        if journal.recording:
            journal.interference[slot % BLOCK] = interference
            journal.note_packets(seqs, arrivals)
        if user != IDLE:
            self.ledger.count_burst(slot, user, arrivals, interference, outage)
        self.ledger.reach(self.slot)

    def _measure_rates(self) -> None:
        for user in range(self.users):
            if self.measured[user]:
                self.rate[user] = self.ledger.arrived[user] / max(self.slot, 1)

    def _allocate(self, user: int) -> None:
        """The limits are enforced here, whatever a policy asks for."""
        power = self.policy.power(self.shown, user)
        if not is_power(power):
            raise ValueError("the policy asked for a power that is not a number, or is negative")
        if power < self.allowed[user]:
            self.power = power
            self.capacity = capacity(power, self.direct[user], self.margin, self.packets_per_nat)
        else:
            self.power, self.capacity = self.allowed[user], self.capacities[user]
        self.packets = min(self.capacity, self.queue[user])
