"""One slot at the base station: `admit` the arrivals, `plan` the grant, `settle` the delivery.

The network calls this class as it is, and the simulator compiles it. So it and the classes that it
holds keep to numbers, arrays and loops.
"""

import numpy as np

from basestation.journal import Journal
from basestation.ledger import Ledger
from basestation.policies import make_policy
from basestation.policy import IDLE, Network, Policy, Slot, is_choice, is_power
from underlay_core.limits import FloatRow, Floats, IntRow, Ints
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
        self.buffer = np.array([user.buffer for user in users])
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
        self.present = np.ones(self.users, dtype=np.bool_)

        # What the policy sees, through read-only views.
        self.queue = np.zeros(self.users, dtype=np.int64)
        self.direct = np.zeros(self.users)
        self.interference = np.zeros(self.users)
        self.allowed = np.zeros(self.users)
        self.capacities = np.zeros(self.users, dtype=np.int64)
        self.shown = Slot(self.queue, self.direct, self.interference, self.allowed, self.capacities)

        # The grant, from `plan` until `settle`.
        self.planned = False
        self.user = IDLE
        self.power = 0.0
        self.capacity = 0
        self.packets = 0

    def admit(self, arrived: IntRow) -> bool:
        """Take in each user's running count of arrivals. True if any packet was dropped."""
        ledger = self.ledger
        any_dropped = False
        for user in range(self.users):
            new, queue = arrived[user] - int(ledger.arrived[user]), int(ledger.queue[user])
            room = admitted(new, queue, int(self.buffer[user]))
            ledger.arrived[user], ledger.queue[user] = arrived[user], queue + room
            # Compiled, this is a conditional move; an `if` would be mispredicted half the time.
            last_empty = ledger.last_empty[user]
            ledger.last_empty[user] = last_empty if queue + room else self.slot
            if room < new:
                ledger.dropped[user] += new - room
                any_dropped = True
        if self.measures_rates:
            self._measure_rates()
        return any_dropped

    def budget(
        self,
        direct: FloatRow,
        interference: FloatRow,
        powers: Floats | list[float],
        packets: Ints | list[int],
    ) -> None:
        """For each pair of estimates γ̂ and ĝ, fill in the allowed power and its capacity."""
        margin, limit, most, per_nat = self.margin, self.limit, self.max_power, self.packets_per_nat
        for at in range(len(direct)):
            powers[at] = allowed_power(interference[at], margin, limit, most)
        for at in range(len(direct)):
            packets[at] = capacity(powers[at], direct[at], margin, per_nat)

    def plan(
        self, direct: FloatRow, interference: FloatRow, powers: FloatRow, packets: IntRow
    ) -> None:
        """Decide who sends, from each user's estimates and their `budget`."""
        busy = self._show(direct, interference, powers, packets)
        if self.was_busy and not busy:
            self.ledger.frames += 1
            self.policy.frame_ended()
        self.was_busy = busy

        self.user = self.policy.choose(self.shown)
        if not is_choice(self.user, self.users):
            raise ValueError("the policy chose a user who does not exist")
        if self.user == IDLE or self.queue[self.user] == 0:
            self.user, self.power, self.capacity, self.packets = IDLE, 0.0, 0, 0
        else:
            self._allocate(self.user)
        self.planned = True

    def settle(self, seqs: IntRow, arrivals: FloatRow, interference: float, outage: bool) -> None:
        """Close the slot with the packets that got through, and what the primary user felt."""
        slot, user = self.slot, self.user
        self._write_down(seqs, arrivals, interference)
        if user != IDLE:
            self.ledger.count_burst(slot, user, arrivals, interference, outage)
        self.slot += 1
        self.planned = False
        self.ledger.reach(self.slot)
        # Last, so that the books are whole even if a policy fails here.
        for arrival in arrivals:
            self.policy.delivered(user, delay(slot, arrival))

    def _measure_rates(self) -> None:
        for user in range(self.users):
            if self.measured[user]:
                self.rate[user] = self.ledger.arrived[user] / max(self.slot, 1)

    def _show(
        self, direct: FloatRow, interference: FloatRow, powers: FloatRow, packets: IntRow
    ) -> bool:
        """Fill the policy's view. True if anyone has a packet to send."""
        self.shown.number = self.slot
        queued = 0
        for user in range(self.users):
            self.queue[user] = self.ledger.queue[user] if self.present[user] else 0
            self.direct[user] = direct[user]
            self.interference[user] = interference[user]
            self.allowed[user] = powers[user]
            self.capacities[user] = packets[user]
            queued += int(self.queue[user])
        return queued > 0

    def _allocate(self, user: int) -> None:
        """The limits are enforced here, whatever a policy asks for."""
        power = self.policy.power(self.shown, user)
        if not is_power(power):
            raise ValueError("the policy asked for a power that is not a number, or is negative")
        if power < self.allowed[user]:
            self.power = power
            self.capacity = capacity(power, self.direct[user], self.margin, self.packets_per_nat)
        else:
            self.power, self.capacity = float(self.allowed[user]), int(self.capacities[user])
        self.packets = min(self.capacity, int(self.queue[user]))

    def _write_down(self, seqs: IntRow, arrivals: FloatRow, interference: float) -> None:
        journal, row = self.journal, self.slot % BLOCK
        journal.frame[row] = self.ledger.frames
        journal.user[row] = self.user + 1
        journal.power[row] = self.power
        journal.capacity[row] = self.capacity
        journal.sent[row] = self.packets
        journal.delivered[row] = len(arrivals)
        journal.interference[row] = interference
        if journal.recording:
            journal.note_users(row, self.ledger.queue, self.direct, self.interference)
            journal.note_packets(seqs, arrivals)
