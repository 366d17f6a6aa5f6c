"""The paper's limit: the interference in any one slot."""

from basestation.limits.allowance import Allowance
from basestation.results.meters import Meters
from underlay_core.arrays import float_view
from underlay_core.scenario.schema import Scenario


class PeakLimit:
    """Holds a burst to the channel's `interference_limit` while the primary user is sensed on."""

    def __init__(self, scenario: Scenario) -> None:
        self.limit = float_view(scenario.peak_limits)

    def cap(self, channel: int, allowance: Allowance) -> None:
        if allowance.is_sensed_on:
            allowance.limit_interference(self.limit[channel])

    def charge(self, channel: int, meters: Meters) -> None:
        """Do nothing, since what one slot causes does not count against the next."""
