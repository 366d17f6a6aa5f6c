"""What protects the primary users, whatever a policy does: the allowed power, and the meters."""

import math
from typing import Any

import numpy as np

from underlay_core.arrays import FlagRow, Floats, FloatVector, IntVector, swap_for_views
from underlay_core.model.primary import Sensing, noise
from underlay_core.model.radio import allowed_power, exceeds
from underlay_core.model.rates import rates_of
from underlay_core.scenario.schema import Scenario

# For each channel, and within it each user: γ̂, ĝ, the allowed power and its capacity.
Readings = tuple[FloatVector, FloatVector, FloatVector, IntVector]

_NO_SHARE = -1.0
_CLOSE = 1e-7


class _Channels:
    def __init__(self, scenario: Scenario) -> None:
        channels, radio = scenario.channels, scenario.radio
        self.count = len(channels)
        self.margin = scenario.csi.applied_margin
        self.max_power = radio.max_power
        self.rates = rates_of(radio)
        self.limit = np.array([one.peak_limit(radio.interference_limit) for one in channels])

        # What a policy is shown.
        self.sensed, self.was_on = np.ones(self.count, bool), np.ones(self.count, bool)
        self.chance_on, self.noise = np.ones(self.count), np.ones(self.count)
        self.was_metered = np.zeros(self.count)
        self.mean_limit = np.array([one.mean_interference_limit or math.inf for one in channels])
        self.credit = np.where(self.mean_limit < math.inf, 0.0, math.inf)

    @property
    def shown(self) -> list[np.ndarray]:
        now = self.sensed, self.chance_on, self.noise
        return list(
            map(np.asarray, (*now, self.was_on, self.was_metered, self.mean_limit, self.credit))
        )


class OneChannel(_Channels):
    """The paper's: always on, and with only a peak limit. So powers are known slots ahead."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.peak = float(self.limit[0])
        swap_for_views(self)

    def size(self) -> int:
        """A constant, so that the loops over the channels vanish from the compiled slot."""
        return 1

    def prepare(self, readings: Readings) -> None:
        """Fill in the powers and capacities, for any number of slots at once."""
        direct, interference, powers, packets = readings
        margin, limit, most, rates = self.margin, self.peak, self.max_power, self.rates
        for at in range(len(direct)):
            powers[at] = allowed_power(interference[at], margin, limit, most)
        for at in range(len(direct)):
            packets[at] = rates.capacity(powers[at], direct[at], margin)

    def budgets(self, direct: Floats, interference: Floats) -> tuple[Any, ...]:
        """What `prepare` gives, for a node. NumPy's logarithm may differ in its last bit, so what
        comes out close to a whole number of packets is left to the rule itself."""
        with np.errstate(divide="ignore", over="ignore"):  # a gain may be 0, or even -0
            powers = np.minimum(self.peak / (self.margin * np.abs(interference)), self.max_power)
        unrounded = self.rates.unrounded(powers * direct / self.margin)
        packets = unrounded.astype(np.int64)
        is_close = np.abs(unrounded - np.maximum(np.rint(unrounded), 1)) < _CLOSE
        for at in zip(*is_close.nonzero(), strict=True):
            packets[at] = self.rates.capacity(powers[at], direct[at], self.margin)
        return powers, packets

    def allow(self, readings: Readings, sensed: FlagRow) -> None:
        pass

    def is_closed(self, power: float) -> bool:
        return False

    def meter(self, channel: int, interference: float) -> bool:
        return exceeds(interference, self.peak)

    def learn(self, active: FlagRow) -> None:
        pass


class Spectrum(_Channels):
    """Channels whose primary users come and go. Both credits follow from the meters' totals."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        channels, sensing = scenario.channels, scenario.sensing or Sensing()
        self.users = len(scenario.users)
        self.safe_margin = max(self.margin, scenario.csi.safe_margin)
        self.is_stale = scenario.csi.lag > 0
        self.can_miss = sensing.miss > 0
        self.primary_noise = np.array([one.primary_noise for one in channels])
        shares = (one.violation_share for one in channels)
        self.share = np.array([_NO_SHARE if share is None else share for share in shares])
        duty_cycles = [one.primary.rhythm().duty_cycle for one in channels]
        self.chance_if_on, self.chance_if_off = (
            np.array([sensing.chance_of_on(duty, sensed) for duty in duty_cycles])
            for sensed in (True, False)
        )

        self.was_on[:] = False
        self.metered = np.zeros(self.count)  # in this slot
        self.active_slots = np.zeros(self.count, np.int64)
        self.violations = np.zeros(self.count, np.int64)
        self.interference_sum = np.zeros(self.count)
        self.interference_max = np.zeros(self.count)
        swap_for_views(self)

    def size(self) -> int:
        return self.count

    def prepare(self, readings: Readings) -> None:
        pass

    def budgets(self, direct: Floats, interference: Floats) -> tuple[Any, ...]:
        """None are known ahead."""
        return ()

    def allow(self, readings: Readings, sensed: FlagRow) -> None:
        """Fill in this slot's powers and capacities."""
        direct, interference, powers, packets = readings
        rates, kept = self.rates, self.margin
        for channel in range(self.count):
            is_on = self.sensed[channel] = sensed[channel]
            self.chance_on[channel] = (self.chance_if_on if is_on else self.chance_if_off)[channel]
            heard = self.noise[channel] = noise(is_on, self.primary_noise[channel])
            limit, margin = self._most_interference(channel)
            most = 0.0 if self.is_stale and limit == 0 else self.max_power
            for at in range(channel * self.users, (channel + 1) * self.users):
                power = powers[at] = allowed_power(interference[at], margin, limit, most)
                packets[at] = rates.capacity(power, direct[at] / heard, kept)

    def is_closed(self, power: float) -> bool:
        return power == 0.0

    def meter(self, channel: int, interference: float) -> bool:
        """True for a violation."""
        self.metered[channel] += interference
        self.interference_sum[channel] += interference
        self.interference_max[channel] = max(self.interference_max[channel], interference)
        is_violation = exceeds(interference, self.limit[channel])
        if is_violation:
            self.violations[channel] += 1
        return is_violation

    def learn(self, active: FlagRow) -> None:
        """The feedback, after the slot."""
        for channel in range(self.count):
            self.was_on[channel] = active[channel]
            self.was_metered[channel], self.metered[channel] = self.metered[channel], 0.0
            if active[channel]:
                self.active_slots[channel] += 1
            if self.mean_limit[channel] < math.inf:
                earned = self.mean_limit[channel] * self.active_slots[channel]
                self.credit[channel] = earned - self.interference_sum[channel]

    def _most_interference(self, channel: int) -> tuple[float, float]:
        """What a burst may cause by the estimates, and the margin to keep against their error."""
        is_on, share = self.sensed[channel], self.share[channel]
        limit, margin = self.limit[channel] if is_on else math.inf, self.margin
        if not (is_on or self.can_miss):
            return limit, margin
        if share != _NO_SHARE and share * self.active_slots[channel] - self.violations[channel] < 1:
            limit, margin = 0.0 if self.is_stale else self.limit[channel], self.safe_margin
        # If the primary user is on, this slot earns its share of the mean too.
        return min(limit, max(self.credit[channel] + self.mean_limit[channel], 0.0)), margin
