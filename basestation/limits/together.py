"""All the limits as one. A new limit of a channel is named here, in each of the three methods."""

from basestation.limits.allowance import Allowance
from basestation.limits.mean import MeanLimit
from basestation.limits.peak import PeakLimit
from basestation.limits.power import PowerLimit
from basestation.limits.share import ShareLimit
from basestation.results.meters import Meters
from underlay_core.scenario.schema import Scenario


class Limits:
    """The limits are attributes and not a list, because compiled code cannot loop over objects."""

    def __init__(self, scenario: Scenario) -> None:
        self.peak = PeakLimit(scenario)
        self.share = ShareLimit(scenario)
        self.mean = MeanLimit(scenario)
        self.power = PowerLimit(scenario)

    def cap(self, channel: int, allowance: Allowance) -> None:
        """Lower the allowance to what every limit permits on this channel."""
        self.peak.cap(channel, allowance)
        self.share.cap(channel, allowance)
        self.mean.cap(channel, allowance)

    def charge(self, channel: int, meters: Meters) -> None:
        """Bring every limit's credit on this channel up to date with the meters."""
        self.peak.charge(channel, meters)
        self.share.charge(channel, meters)
        self.mean.charge(channel, meters)
