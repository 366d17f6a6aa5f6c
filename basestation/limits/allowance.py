"""What a burst on one channel is allowed in one slot. Each limit lowers it in turn."""

import math

from underlay_core.scenario.schema import Scenario


class Allowance:
    """The most interference and power, and the margin to keep against errors of estimation.

    Attributes:
        is_sensed_on: Whether the channel's primary user is sensed on in this slot.
        may_be_on: Whether it is sensed on, or could have been missed.
        interference: The most that a burst may cause, going by the estimated gain.
        margin: The paper's m, by which that gain is taken to be larger than its estimate.
        power: The most power, whatever the gain.
        is_rationed: Whether bursts spend a credit, so that none is granted that carries no packet.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._usual_margin = scenario.csi.applied_margin
        self._max_power = scenario.radio.max_power
        self._is_stale = scenario.csi.delay > 0
        self._can_miss = scenario.sensing is not None and scenario.sensing.miss > 0
        self.reset(is_sensed_on=True)

    def reset(self, is_sensed_on: bool) -> None:
        """Start on a channel with this reading, with no limit but the radio's maximum power."""
        self.is_sensed_on = is_sensed_on
        self.may_be_on = is_sensed_on or self._can_miss
        self.interference = math.inf
        self.margin = self._usual_margin
        self.power = self._max_power
        self.is_rationed = False

    def limit_interference(self, most: float) -> None:
        """Allow no more interference than this."""
        if most < self.interference:
            self.interference = most
        if most == 0.0 and self._is_stale:  # an old estimate of 0 does not prove a burst harmless
            self.limit_power(0.0)

    def limit_power(self, most: float) -> None:
        """Allow no more power than this."""
        self.power = min(self.power, most)
