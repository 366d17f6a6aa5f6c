"""Who sends on each channel, and at what power: the policy's choice, held to the limits."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from basestation.scheduling.guard import Guard
from basestation.scheduling.policies import make_policy
from basestation.scheduling.policy import (
    IDLE,
    Channels,
    Network,
    Policy,
    Slot,
    assigns,
    is_choice,
    is_power,
)
from basestation.scheduling.spectrum import OneChannel, Readings, Spectrum
from underlay_core.arrays import (
    FlagRow,
    IntVector,
    IntView,
    copy_rows,
    float_view,
    int_view,
    swap_for_views,
)
from underlay_core.model.traffic import Live
from underlay_core.scenario.schema import Scenario

PolicyMaker = Callable[[Network], Policy]


class Scheduler:
    def __init__(
        self, scenario: Scenario, totals: Sequence[IntView], maker: PolicyMaker | None = None
    ) -> None:
        """`totals` are the arrived, dropped and expired. `maker` gives another policy."""
        traffics = [user.traffic for user in scenario.users]
        self.users, self.channels = len(traffics), len(scenario.channels)
        self.spectrum = Spectrum(scenario) if scenario.has_spectrum else OneChannel(scenario)

        self.rate = np.array([traffic.mean_rate for traffic in traffics])
        self.measured = np.array([isinstance(one, Live) and one.rate is None for one in traffics])
        self.measures_rates = bool(self.measured.any())
        self.network = Network(scenario, self.rate)
        self.policy: Policy = (
            maker(self.network) if maker else make_policy(scenario.policy, self.network)
        )
        own = self.policy.policy if isinstance(self.policy, Guard) else self.policy
        self.asking = way_to_ask(own, scenario)

        # The slot's readings, and one channel's part of them; which for one channel is all.
        self.queue = int_view([0] * self.users)
        readings = _blank_readings(self.channels * self.users)
        self.direct, self.interference, self.allowed, self.capacities = readings
        row = _blank_readings(self.users) if self.channels > 1 else readings
        self.row_direct, self.row_interference, self.row_allowed, self.row_capacities = row
        channels = Channels(list(map(np.asarray, readings)), self.spectrum.shown)
        direct, interference, allowed, capacities = map(np.asarray, row)
        self.shown = Slot(
            np.asarray(self.queue), direct, interference, allowed, capacities, channels
        )
        is_built_in = own is self.policy and not maker
        self.needs_ages = scenario.has_deadlines or own._READS_AGES or not is_built_in
        self.head_age = int_view([0] * self.users)
        self.shown._show_history(list(map(np.asarray, (self.head_age, *totals))), self.needs_ages)
        if is_built_in:  # a user's code is promised NumPy arrays
            swap_for_views(self.policy, self.network, self.shown)
            swap_for_views(channels, tables=True)

        # Each channel's grant, from `decide` until the slot closes.
        zeros = [0] * self.channels
        self.user = int_view([IDLE] * self.channels)
        self.power, self.capacity, self.packets = (
            float_view(zeros),
            int_view(zeros),
            int_view(zeros),
        )

    def show(self, slot: int, readings: Readings, sensed: FlagRow) -> None:
        self.spectrum.allow(readings, sensed)
        copy_rows(readings, (self.direct, self.interference, self.allowed, self.capacities))
        self.shown.number = slot

    def hide_queue(self, user: int) -> None:
        """Show the policy an empty queue for a user who cannot be chosen."""
        self.queue[user] = self.head_age[user] = 0

    def decide(self) -> None:
        self.asking.ask(self)

    def turn_to(self, channel: int) -> None:
        self.shown.channel = channel
        start, end = channel * self.users, (channel + 1) * self.users
        gains = self.direct[start:end], self.interference[start:end]
        part = gains[0], gains[1], self.allowed[start:end], self.capacities[start:end]
        copy_rows(
            part, (self.row_direct, self.row_interference, self.row_allowed, self.row_capacities)
        )

    def grant(self, channel: int, user: int) -> None:
        """The limits are enforced here, whatever a policy asks for. The slot shows that channel."""
        if not is_choice(user, self.users):
            raise ValueError("the policy chose a user who does not exist")
        spectrum = self.spectrum
        if user == IDLE or self.queue[user] == 0 or spectrum.is_closed(self.row_allowed[user]):
            self.user[channel], self.power[channel] = IDLE, 0.0
            self.capacity[channel] = self.packets[channel] = 0
            return
        power = self.policy.power(self.shown, user)
        if not is_power(power):
            raise ValueError("the policy asked for a power that is not a number, or is negative")
        if power < self.row_allowed[user]:
            heard = self.row_direct[user] / spectrum.noise[channel]
            packets = spectrum.rates.capacity(power, heard, spectrum.margin)
        else:
            power, packets = self.row_allowed[user], self.row_capacities[user]
        if packets == 0 and spectrum.mean_limit[channel] < math.inf:  # it would only spend credit
            user, power = IDLE, 0.0
        self.user[channel], self.power[channel], self.capacity[channel] = user, power, packets
        self.packets[channel] = min(packets, self.queue[user]) if packets else 0

    def measure_rates(self, arrived: IntVector, slot: int) -> None:
        """λ, of real traffic that states none."""
        for user in range(self.users):
            if self.measured[user]:
                self.rate[user] = arrived[user] / max(slot, 1)


class Once:
    def ask(self, scheduler: Scheduler) -> None:
        scheduler.grant(0, scheduler.policy.choose(scheduler.shown))


class InTurn:
    """`choose` for each channel on which anyone may send, and at least once in every slot."""

    def ask(self, scheduler: Scheduler) -> None:
        scheduler.shown.turn = 0
        for channel in range(scheduler.channels):
            scheduler.turn_to(channel)
            is_asked = scheduler.shown.turn == 0 and channel == scheduler.channels - 1
            for power in scheduler.row_allowed:
                is_asked = is_asked or power > 0
            scheduler.grant(channel, scheduler.policy.choose(scheduler.shown) if is_asked else IDLE)
            scheduler.shown.turn += 1 if is_asked else 0
            if scheduler.user[channel] != IDLE:
                scheduler.hide_queue(scheduler.user[channel])


class AllAtOnce:
    def ask(self, scheduler: Scheduler) -> None:
        scheduler.turn_to(0)
        users = scheduler.policy.assign(scheduler.shown)
        if len(users) != scheduler.channels:
            raise ValueError("the policy assigned other channels than there are")
        for channel in range(scheduler.channels):
            scheduler.user[channel] = users[channel]  # `power` may change the policy's own list
            for earlier in range(channel):
                if users[earlier] == users[channel] != IDLE:
                    raise ValueError("the policy gave a user two channels")
        for channel in range(scheduler.channels):
            if scheduler.user[channel] != IDLE:
                scheduler.turn_to(channel)
            scheduler.grant(channel, scheduler.user[channel])


def way_to_ask(policy: Policy, scenario: Scenario) -> Once | InTurn | AllAtOnce:
    """An object in place of a flag, so that the simulator compiles only the way that is used."""
    if assigns(policy, scenario.has_spectrum):
        return AllAtOnce()
    return InTurn() if len(scenario.channels) > 1 else Once()


def _blank_readings(size: int) -> Readings:
    zeros = [0] * size
    return float_view(zeros), float_view(zeros), float_view(zeros), int_view(zeros)
