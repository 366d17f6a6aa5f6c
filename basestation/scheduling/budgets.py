"""The link budgets of a slot: the power that each user may use on each channel, and its packets."""

import math

from basestation.limits import Allowance, Limits
from basestation.scheduling.many_users import find_budgets
from basestation.scheduling.sensor import Sensor
from underlay_core.arrays import FlagRow, FloatVector, copy_row, flag_view, float_view, int_view
from underlay_core.limits import ONE_CHANNEL
from underlay_core.model.primary import noise
from underlay_core.model.radio import allowed_power
from underlay_core.model.rates import rates_of
from underlay_core.model.sensing import Sensing
from underlay_core.scenario.schema import Scenario


class Budgets:
    """Turns a slot's readings into allowed powers and capacities, under the limits.

    A link is one user on one channel, and has the index `channel * users + user`.

    Attributes:
        direct, interference: By link, the estimated gains γ̂ and ĝ.
        power, capacity: By link, the allowed power and the packets that it carries.
        readings: By channel, what sensing it would read. No policy may see this.
        sensed: By channel, whether the primary user is sensed on. It counts so if not scanned.
        chance_on: By channel, the probability that it is on, given that reading.
        noise: By channel, the noise that this reading implies.
    """

    COMPILED_IN = ONE_CHANNEL
    # A slot that is under way is recorded from these, and `Policy.sense` sees the last slot's.
    SAVED = (
        "direct", "interference", "power", "capacity", "readings", "sensed", "chance_on", "noise"
    )  # fmt: skip

    def __init__(self, scenario: Scenario, limits: Limits, sensor: Sensor) -> None:
        channels, sensing = scenario.channels, scenario.sensing or Sensing()
        self.limits = limits
        self._scanned = sensor.scanned
        self._users, self.channels = len(scenario.users), len(channels)
        self.allowance = Allowance(scenario)
        self.rates = rates_of(scenario.radio)
        self.margin = scenario.csi.applied_margin
        self._primary_noise = float_view([channel.primary_noise for channel in channels])

        duty_cycles = [channel.primary.rhythm().duty_cycle for channel in channels]
        self._duty_cycle = float_view(duty_cycles)
        self._chance_if_on = float_view([sensing.chance_of_on(d, True) for d in duty_cycles])
        self._chance_if_off = float_view([sensing.chance_of_on(d, False) for d in duty_cycles])

        by_link = [0] * (len(channels) * self._users)
        self.direct = float_view(by_link)
        self.interference = float_view(by_link)
        self.power = float_view(by_link)
        self.capacity = int_view(by_link)

        self.readings = flag_view([True] * len(channels))
        self.sensed = flag_view([True] * len(channels))
        self._is_rationed = flag_view([False] * len(channels))
        self.chance_on = float_view(duty_cycles)
        self.noise = float_view([1] * len(channels))

    def update(self, direct: FloatVector, interference: FloatVector, readings: FlagRow) -> None:
        """Take in a slot's readings, and work out every link's power and capacity."""
        copy_row(direct, self.direct)
        copy_row(interference, self.interference)
        for channel in range(self.channels):
            self._sense(channel, readings[channel])
            self.allowance.reset(self.sensed[channel])
            self.limits.cap(channel, self.allowance)
            self._is_rationed[channel] = self.allowance.is_rationed
            find_budgets(self, channel, channel * self._users, (channel + 1) * self._users)
            for user in self.limits.rationed_users:
                self._cut(channel, user, self.limits.most_power(user))

    def work_out(self, channel: int, first: int, end: int) -> None:
        """Work out the power and capacity of these links, under the channel's `allowance`."""
        allowance, assumed_noise = self.allowance, self.noise[channel]
        margin, limit, max_power = allowance.margin, allowance.interference, allowance.power
        for link in range(first, end):
            power = allowed_power(self.interference[link], margin, limit, max_power)
            heard = self.direct[link] / assumed_noise
            self.power[link] = power
            self.capacity[link] = self.rates.capacity(power, heard, self.margin)

    def capacity_at(self, channel: int, user: int, power: float) -> int:
        """Return the packets that a lower power than the allowed one carries."""
        heard = self.direct[channel * self._users + user] / self.noise[channel]
        return self.rates.capacity(power, heard, self.margin)

    def spends_credit(self, channel: int, user: int) -> bool:
        """Tell whether a burst on this link is paid for from the credit of any limit."""
        return self._is_rationed[channel] or self.limits.most_power(user) < math.inf

    def _cut(self, channel: int, user: int, most: float) -> None:
        """Allow a link no more than this power."""
        link = channel * self._users + user
        if most < self.power[link]:
            self.power[link], self.capacity[link] = most, self.capacity_at(channel, user, most)

    def _sense(self, channel: int, reading: bool) -> None:
        is_on = reading
        if not self._scanned[channel]:
            is_on, self.chance_on[channel] = True, self._duty_cycle[channel]
        elif is_on:
            self.chance_on[channel] = self._chance_if_on[channel]
        else:
            self.chance_on[channel] = self._chance_if_off[channel]
        self.readings[channel], self.sensed[channel] = reading, is_on
        self.noise[channel] = noise(is_on, self._primary_noise[channel])
