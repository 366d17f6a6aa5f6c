"""Who sends in a slot, and at what power: the policy's choice, held to the limits."""

import numpy as np

from basestation.scheduling.guard import Guard
from basestation.scheduling.policies import make_policy
from basestation.scheduling.policy import IDLE, Network, Policy, Slot, is_choice, is_power
from underlay_core.arrays import (
    FloatVector,
    IntVector,
    copy_rows,
    float_view,
    int_view,
    swap_for_views,
)
from underlay_core.model.radio import allowed_power, capacity
from underlay_core.model.traffic import Live
from underlay_core.scenario.schema import Scenario

# For each user: γ̂, ĝ, and from them the allowed power and its capacity.
Readings = tuple[FloatVector, FloatVector, FloatVector, IntVector]


class Scheduler:
    def __init__(self, scenario: Scenario) -> None:
        traffics, radio = [user.traffic for user in scenario.users], scenario.radio
        self.users = len(traffics)
        self.margin = scenario.csi.applied_margin
        self.limit = radio.interference_limit
        self.max_power = radio.max_power
        self.packets_per_nat = radio.packets_per_nat

        self.rate = np.array([traffic.mean_rate for traffic in traffics])
        self.measured = np.array([isinstance(one, Live) and one.rate is None for one in traffics])
        self.measures_rates = bool(self.measured.any())
        self.network = Network(scenario, self.rate)
        self.policy: Policy = make_policy(scenario.policy, self.network)

        # What the policy sees, through read-only views.
        zeros = [0] * self.users
        self.queue, self.capacities = int_view(zeros), int_view(zeros)
        self.direct, self.interference = float_view(zeros), float_view(zeros)
        self.allowed = float_view(zeros)
        views = self.queue, self.direct, self.interference, self.allowed, self.capacities
        self.shown = Slot(*map(np.asarray, views))
        if not isinstance(self.policy, Guard):  # a user's policy is promised NumPy arrays
            swap_for_views(self.policy, self.network, self.shown)

        # The grant, from `decide` until the slot closes.
        self.user = IDLE
        self.power = 0.0
        self.capacity = 0
        self.packets = 0

    def budget(self, readings: Readings) -> None:
        """For each pair of estimates, fill in the allowed power and its capacity."""
        direct, interference, powers, packets = readings
        margin, limit, most, per_nat = self.margin, self.limit, self.max_power, self.packets_per_nat
        for at in range(len(direct)):
            powers[at] = allowed_power(interference[at], margin, limit, most)
        for at in range(len(direct)):
            packets[at] = capacity(powers[at], direct[at], margin, per_nat)

    def show(self, slot: int, queues: IntVector, present: IntVector, readings: Readings) -> bool:
        """Set out the slot for the policy. True if anyone has a packet."""
        copy_rows(readings, (self.direct, self.interference, self.allowed, self.capacities))
        self.shown.number = slot
        queued = 0
        for user in range(self.users):
            self.queue[user] = queue = queues[user] * present[user]
            queued += queue
        return queued > 0

    def decide(self) -> None:
        self.user = self.policy.choose(self.shown)
        if not is_choice(self.user, self.users):
            raise ValueError("the policy chose a user who does not exist")
        if self.user == IDLE or self.queue[self.user] == 0:
            self.user, self.power, self.capacity, self.packets = IDLE, 0.0, 0, 0
        else:
            self._allocate(self.user)

    def measure_rates(self, arrived: IntVector, slot: int) -> None:
        """λ, of real traffic that states none."""
        for user in range(self.users):
            if self.measured[user]:
                self.rate[user] = arrived[user] / max(slot, 1)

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
