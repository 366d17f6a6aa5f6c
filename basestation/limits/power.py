"""The limit on a user's mean power, over all slots."""

import math

import numpy as np

from basestation.results.counters import Counters
from underlay_core.arrays import float_view, int_view
from underlay_core.scenario.schema import Scenario


class PowerLimit:
    """Keeps a credit for each user, which earns the limit in every slot and pays the power sent.

    Attributes:
        users: The indexes of those who have a `mean_power_limit`.
        limit: By user, that limit, or else infinity.
        credit: By user, the most power that it may use in the current slot. What that slot earns
            is already in it.
    """

    def __init__(self, scenario: Scenario) -> None:
        limits = [user.mean_power_limit or math.inf for user in scenario.users]
        self.users = int_view(np.flatnonzero(np.isfinite(limits)))
        self.limit = float_view(limits)
        self.credit = float_view(limits)

    def charge(self, slot: int, counters: Counters) -> None:
        """Work out the credits for this slot, from the power sent before it."""
        for user in self.users:
            self.credit[user] = max(self.limit[user] * (slot + 1) - counters.power_sum[user], 0.0)
