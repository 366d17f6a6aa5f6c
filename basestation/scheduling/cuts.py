"""How often each credit has overruled the policy."""

from basestation.limits import Allowance
from basestation.scheduling.budgets import Budgets
from underlay_core.arrays import int_view
from underlay_core.model.radio import allowed_power
from underlay_core.scenario.schema import Scenario


class Cuts:
    """Counts the bursts that the policy chose, and those that each credit cut.

    A credit cuts a burst if it lowers the allowed power, and the burst takes all the packets that
    are left to it. So a burst that is cut to nothing counts, and one that the policy made smaller
    by itself does not.

    Attributes:
        on_channel, by_share, by_mean: By channel, the bursts, and those cut by its two credits.
        of_user, by_power: By user, the bursts, and those cut by its credit of power.
    """

    SAVED = ("on_channel", "by_share", "by_mean", "of_user", "by_power")

    def __init__(self, scenario: Scenario, budgets: Budgets) -> None:
        channels, users = [0] * len(scenario.channels), [0] * len(scenario.users)
        self.on_channel, self.by_share, self.by_mean = (int_view(channels) for _ in range(3))
        self.of_user, self.by_power = int_view(users), int_view(users)
        self.are_counted = len(budgets.limits.rationed_users) > 0 or any(
            channel.mean_interference_limit or channel.violation_share is not None
            for channel in scenario.channels
        )
        self._allowance = Allowance(scenario)

    def count(self, budgets: Budgets, channel: int, user: int, capacity: int) -> None:
        """Count a burst whose power carries `capacity` packets, by applying each limit in turn."""
        limits, allowance = budgets.limits, self._allowance
        gain = budgets.interference[channel * len(self.of_user) + user]
        allowance.reset(budgets.sensed[channel])
        limits.peak.cap(channel, allowance)
        under_peak = self._power(gain)
        limits.share.cap(channel, allowance)
        under_share = self._power(gain)
        limits.mean.cap(channel, allowance)
        under_mean = self._power(gain)
        allowed = min(under_mean, limits.most_power(user))

        if under_peak == 0:  # the channel is shut, whatever the credits
            return
        self.on_channel[channel] += 1
        self.of_user[user] += 1
        if capacity >= budgets.capacity_at(channel, user, allowed):
            self.by_share[channel] += int(under_share < under_peak)
            self.by_mean[channel] += int(under_mean < under_share)
            self.by_power[user] += int(allowed < under_mean)

    def _power(self, gain: float) -> float:
        allowance = self._allowance
        return allowed_power(gain, allowance.margin, allowance.interference, allowance.power)
