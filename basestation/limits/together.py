"""Holds all the limits. A new one is made here, and named in the methods for channels or users."""

from basestation.limits.allowance import Allowance
from basestation.limits.mean import MeanLimit
from basestation.limits.peak import PeakLimit
from basestation.limits.power import PowerLimit
from basestation.limits.share import ShareLimit
from basestation.results.counters import Counters
from basestation.results.meters import Meters
from underlay_core.scenario.schema import Scenario


class Limits:
    """The limits are attributes and not a list, because compiled code cannot loop over objects."""

    def __init__(self, scenario: Scenario) -> None:
        self.peak = PeakLimit(scenario)
        self.share = ShareLimit(scenario)
        self.mean = MeanLimit(scenario)
        self.power = PowerLimit(scenario)
        self.rationed_users = self.power.users  # those who have a limit of their own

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

    def most_power(self, user: int) -> float:
        """Return the power that a user's own limits permit, which is infinite if it has none."""
        return self.power.credit[user]

    def charge_users(self, slot: int, counters: Counters) -> None:
        """Bring the credit of every user's own limits up to this slot."""
        self.power.charge(slot, counters)
