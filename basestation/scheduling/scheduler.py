"""Who sends on each channel, and at what power: the policy's choice, held to the limits."""

from collections.abc import Callable

import numpy as np

from basestation.limits import Limits
from basestation.results.counters import Counters
from basestation.results.meters import Meters
from basestation.scheduling.budgets import Budgets
from basestation.scheduling.cuts import Cuts
from basestation.scheduling.guard import unguarded
from basestation.scheduling.policies import make_policy
from basestation.scheduling.policy import (
    IDLE,
    Channels,
    Network,
    Policy,
    Slot,
    assigns,
    has_own,
    is_choice,
    is_power,
)
from basestation.scheduling.random_numbers import RandomNumbers
from basestation.scheduling.sensor import Sensor
from underlay_core.arrays import IntVector, copy_row, float_view, int_view, swap_for_views
from underlay_core.limits import ONE_CHANNEL
from underlay_core.model.traffic import Live
from underlay_core.scenario.schema import Scenario

PolicyMaker = Callable[[Network], Policy]


class Scheduler:
    """Shows the policy a slot, asks it, and turns its answer into grants.

    Attributes:
        shown: The `Slot` that the policy sees. Its arrays are read-only views of ours.
        queue, head_age: By user, as the policy sees them.
        user, power, capacity, packets: By channel, the grant of the slot that was last decided.
        chosen: By channel, the user whom the policy chose, even if the limits then left it idle.
    """

    COMPILED_IN = ONE_CHANNEL
    SAVED = ("rate", "sensor", "budgets", "cuts", "user", "power", "capacity", "packets")

    def __init__(
        self, scenario: Scenario, counters: Counters, meters: Meters, maker: PolicyMaker | None
    ) -> None:
        """Make the scenario's policy, or the one that `maker` gives."""
        traffics = [user.traffic for user in scenario.users]
        self.users, self.channels = len(traffics), len(scenario.channels)
        self.limits = Limits(scenario)
        self.sensor = Sensor(scenario)
        self.budgets = Budgets(scenario, self.limits, self.sensor)
        self.cuts = Cuts(scenario, self.budgets)

        self.rate = np.array([traffic.mean_rate for traffic in traffics])
        self._unknown_rates = int_view(
            [at for at, one in enumerate(traffics) if isinstance(one, Live) and one.rate is None]
        )
        self.network = Network(scenario, self.rate)
        policy = maker(self.network) if maker else make_policy(scenario.policy, self.network)
        self.use(policy, scenario)

        self.queue = int_view([0] * self.users)
        self.head_age = int_view([0] * self.users)
        is_built_in = not (maker or scenario.policy.loaded)
        self.random = RandomNumbers(scenario.seed, are_read=not is_built_in)
        self._make_slot(counters, meters)
        self.needs_ages = scenario.has_deadlines or not is_built_in or self.policy._READS_AGES
        self.hears_full_buffers = not is_built_in or self.policy._HEARS_FULL_BUFFERS
        if is_built_in:  # a user's code is promised NumPy arrays
            swap_for_views(self.network, self.shown)
            swap_for_views(self.policy, self.shown.channels, tables=True)

        self._turns = 0  # how often `choose` has been called in this slot
        self._order = int_view(range(self.channels))  # in which the channels are granted
        self.user = int_view([IDLE] * self.channels)
        self.chosen = int_view([IDLE] * self.channels)
        self.power = float_view([0] * self.channels)
        self.capacity = int_view([0] * self.channels)
        self.packets = int_view([0] * self.channels)

    def use(self, policy: Policy, scenario: Scenario) -> None:
        """Take this as the policy, and find out which of its methods are to be asked."""
        self.policy = policy
        self.assigns = assigns(unguarded(policy), scenario)
        self.sizes_bursts = has_own(unguarded(policy), "packets")
        self.names_channels = has_own(unguarded(policy), "sense")

    def _make_slot(self, counters: Counters, meters: Meters) -> None:
        # A slot shows one channel's part of the budgets at a time. With one channel that is all.
        budgets, zeros, is_all = self.budgets, [0] * self.users, self.channels == 1
        self._shown_direct = budgets.direct if is_all else float_view(zeros)
        self._shown_interference = budgets.interference if is_all else float_view(zeros)
        self._shown_power = budgets.power if is_all else float_view(zeros)
        self._shown_capacity = budgets.capacity if is_all else int_view(zeros)
        self.shown = Slot(
            counters,
            Channels(budgets, self.sensor, meters),
            queue=self.queue,
            head_age=self.head_age,
            power_credit=self.limits.power.credit,
            direct=self._shown_direct,
            interference=self._shown_interference,
            power=self._shown_power,
            capacity=self._shown_capacity,
            random=self.random.shown,
        )

    def begin(self, slot: int) -> None:
        """Show the policy this slot's number and its random numbers."""
        self.shown.number = slot
        if self.random.are_read:
            self.random.show(slot)

    def measure_rates(self, arrived: IntVector, slot: int) -> None:
        """Estimate λ for real traffic that states none."""
        for user in self._unknown_rates:
            self.rate[user] = arrived[user] / max(slot, 1)

    def hide_queue(self, user: int) -> None:
        """Show the policy an empty queue for a user who cannot be chosen."""
        self.queue[user] = self.head_age[user] = 0

    def turn_to(self, channel: int) -> None:
        """Show the policy this channel's gains, powers and capacities."""
        self.shown.channel = channel
        if self.channels > 1:
            budgets, start, end = self.budgets, channel * self.users, (channel + 1) * self.users
            copy_row(budgets.direct[start:end], self._shown_direct)
            copy_row(budgets.interference[start:end], self._shown_interference)
            copy_row(budgets.power[start:end], self._shown_power)
            copy_row(budgets.capacity[start:end], self._shown_capacity)

    def choose_sensing(self) -> None:
        """Ask the policy which channels to sense, while it still sees the last slot's readings."""
        sensor, shown = self.sensor, self.shown
        sensor.choose_by_default(self.budgets.sensed)
        if self.names_channels:
            self.turn_to(0)
            shown.turn = 0
            sensor.scan(self.policy.sense(shown), shown.number)
        else:
            sensor.scan(sensor.by_default, shown.number)

    def decide(self) -> None:
        """Ask the policy who sends, and make each channel's grant."""
        if self.assigns:
            self._ask_for_all_channels()
        self._turns = 0
        if self.sensor.is_limited:
            self._put_free_channels_first()
        for place in range(self.channels):
            channel = self._order[place]
            self.turn_to(channel)
            if not self.assigns:
                self.user[channel] = self._ask_for_channel(place)
            self._grant(channel, self.user[channel])

    def count_cuts(self) -> None:
        """Count the bursts that were last decided, and those of them that a credit has cut."""
        for channel in range(self.channels):
            user = self.chosen[channel]
            if user == IDLE:
                user = self._left_without_power(channel)
            if user != IDLE:
                self.cuts.count(self.budgets, channel, user, self.capacity[channel])

    def _left_without_power(self, channel: int) -> int:
        """Name a waiting user if none of them may send on a channel, and else give IDLE."""
        found = IDLE
        for user in range(self.users):
            if self.queue[user] > 0:
                if self.budgets.power[channel * self.users + user] > 0:
                    return IDLE
                found = user
        return found

    def _ask_for_all_channels(self) -> None:
        """Call `assign`, and note its answer in `user`."""
        self.turn_to(0)
        users = self.policy.assign(self.shown)
        if len(users) != self.channels:
            raise ValueError("the policy assigned other channels than there are")
        for channel in range(self.channels):
            self.user[channel] = users[channel]
            for earlier in range(channel):
                if users[earlier] == users[channel] != IDLE:
                    raise ValueError("the policy gave a user two channels")

    def _put_free_channels_first(self) -> None:
        """Offer the channels that read free first, or a user could be spent on an unsensed one."""
        place = 0
        for is_on in (False, True):
            for channel in range(self.channels):
                if self.budgets.sensed[channel] == is_on:
                    self._order[place] = channel
                    place += 1

    def _ask_for_channel(self, place: int) -> int:
        """Call `choose` if anyone may send on the channel shown, and at least once in every slot.

        `place` is the number of channels that have had their turn.
        """
        if place > 0:
            served = self.user[self._order[place - 1]]
            if served != IDLE:
                self.hide_queue(served)
        is_last_chance = self._turns == 0 and place == self.channels - 1
        if not (is_last_chance or self._is_open()):
            return IDLE
        self.shown.turn = self._turns
        self._turns += 1
        return self.policy.choose(self.shown)

    def _is_open(self) -> bool:
        """Tell whether any user may send on the channel that is shown."""
        for power in self._shown_power:  # noqa: SIM110 (compiled code has no generators)
            if power > 0:
                return True
        return False

    def _grant(self, channel: int, user: int) -> None:
        """Grant the channel that is shown. The limits hold here, whatever the policy asks for."""
        if not is_choice(user, self.users):
            raise ValueError("the policy chose a user who does not exist")
        if user != IDLE and self.queue[user] == 0:
            user = IDLE
        self.chosen[channel] = user
        if user == IDLE or self._shown_power[user] == 0:
            self._leave_idle(channel)
            return

        power = self.policy.power(self.shown, user)
        if not is_power(power):
            raise ValueError("the policy asked for a power that is not a number, or is negative")
        if power < self._shown_power[user]:
            capacity = self.budgets.capacity_at(channel, user, power)
        else:
            power, capacity = self._shown_power[user], self._shown_capacity[user]

        packets = capacity
        if self.sizes_bursts:
            self._shown_capacity[user] = capacity  # that of the power which the policy chose
            packets = min(self.policy.packets(self.shown, user), self.budgets.rates.max_packets)
            if packets < 0:
                raise ValueError("the policy asked for a negative number of packets")

        # An empty burst would only spend credit, or probe a channel that was not sensed.
        if packets == 0 and (
            self.budgets.spends_credit(channel, user) or not self.sensor.scanned[channel]
        ):
            self._leave_idle(channel)
            return
        self.user[channel] = user
        self.power[channel] = power
        self.capacity[channel] = capacity
        self.packets[channel] = min(packets, self.queue[user])

    def _leave_idle(self, channel: int) -> None:
        self.user[channel] = IDLE
        self.power[channel] = 0.0
        self.capacity[channel] = self.packets[channel] = 0
