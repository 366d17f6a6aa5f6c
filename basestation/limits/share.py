"""The limit on the share of active slots in which the peak limit is violated."""

import math

from basestation.limits.allowance import Allowance
from basestation.results.meters import Meters
from underlay_core.arrays import flag_view, float_view
from underlay_core.scenario.schema import Scenario


class ShareLimit:
    """Keeps a credit, which earns the share in each active slot and pays 1 for each violation.

    On a channel without a `violation_share`, the share and the credit are infinite.
    """

    def __init__(self, scenario: Scenario) -> None:
        shares = [channel.violation_share for channel in scenario.channels]
        self.share = float_view([math.inf if share is None else share for share in shares])
        self.credit = float_view([math.inf] * len(shares))
        self._is_enforced = flag_view([channel.enforces_share for channel in scenario.channels])

        # What rules out a violation: the peak limit under a safe margin. With stale estimates no
        # margin is safe, and only silence does.
        self._safe_margin = max(scenario.csi.applied_margin, scenario.csi.safe_margin)
        self._safe_interference = float_view(scenario.peak_limits)
        if scenario.csi.delay > 0:
            self._safe_interference = float_view([0.0] * len(shares))

    def cap(self, channel: int, allowance: Allowance) -> None:
        """Rule out a violation, unless the credit could pay for one."""
        if allowance.may_be_on and self.credit[channel] < 1 and self._is_enforced[channel]:
            allowance.limit_interference(self._safe_interference[channel])
            allowance.margin = self._safe_margin

    def charge(self, channel: int, meters: Meters) -> None:
        if self.share[channel] < math.inf:
            earned = self.share[channel] * meters.known_active_slots(channel)
            self.credit[channel] = earned - meters.violations[channel]
