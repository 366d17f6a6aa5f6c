"""The limit on the mean interference, over the slots in which the primary user is on."""

import math

from basestation.limits.allowance import Allowance
from basestation.results.meters import Meters
from underlay_core.arrays import flag_view, float_view
from underlay_core.scenario.schema import Scenario


class MeanLimit:
    """Keeps a credit, which earns the limit in each active slot and pays what is metered.

    On a channel without a `mean_interference_limit`, the limit and the credit are infinite.
    """

    def __init__(self, scenario: Scenario) -> None:
        limits = [channel.mean_interference_limit or math.inf for channel in scenario.channels]
        self.limit = float_view(limits)
        self.credit = float_view([math.inf] * len(limits))
        self._is_enforced = flag_view([channel.enforce for channel in scenario.channels])

    def cap(self, channel: int, allowance: Allowance) -> None:
        """Let a burst spend the credit, and what this slot earns if the primary user is on."""
        if self.limit[channel] == math.inf:
            return
        allowance.is_rationed = True
        if allowance.may_be_on and self._is_enforced[channel]:
            allowance.limit_interference(max(self.credit[channel] + self.limit[channel], 0.0))

    def charge(self, channel: int, meters: Meters) -> None:
        if self.limit[channel] < math.inf:
            earned = self.limit[channel] * meters.known_active_slots(channel)
            self.credit[channel] = earned - meters.interference_sum[channel]
