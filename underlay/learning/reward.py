"""Defines what an agent is paid for a slot."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from basestation.interface import Network, Slot
from underlay.learning.means import LEAST_LOSS_BOUND, RunningMeans
from underlay_core.arrays import Floats, Ints
from underlay_core.model.cost import SLOPE_STEPS, power_cost

PENALTY = 10.0  # a tenth over one bound is as bad as every user at its delay bound


class Sent(NamedTuple):
    """This is what was sent in a slot. Each array has an entry for each channel.

    Attributes:
        user: The index of the user who had the channel, from 0, or IDLE.
        power: Its power, in the unit of `network.max_power`: mW in physical units.
        delivered: How many packets got through.
        interference: What the primary user metered, in the unit of the power.
    """

    user: Ints
    power: Floats
    delivered: Ints
    interference: Floats


class Reward:
    """Says what an agent is paid for a slot. Subclass this and write `reward`.

    A new one is made for every episode, so it may keep a history in `self`.

    Args:
        network: What holds for the whole episode, as a policy gets it. It is kept as `network`.
    """

    def __init__(self, network: Network) -> None:
        self.network = network

    def reward(self, sent: Sent, slot: Slot) -> float:
        """Return the reward for the slot that has just ended. It is called after every slot.

        Args:
            sent: Each channel's `user`, `power`, `delivered` and `interference` in that slot.
            slot: The start of the next slot.

        Returns:
            A finite number. At anything else, the environment raises InputError.
        """
        raise NotImplementedError

    def delivered(self, user: int, delay: float) -> None:
        """Take note of a packet that got through, before `reward`. By default, this does nothing.

        Args:
            user: The index of its user, from 0.
            delay: Its delay, in slots.
        """


RewardMaker = Callable[[Network], Reward]


class DefaultReward(Reward):
    """Pays so that an episode's mean reward is minus its score, which docs/learning.md defines.

    Within the bounds, the score is the cost as a share of the cost at the bounds. Both are counted
    from the cost at no delay, h(0), which no schedule can change.

    Args:
        network: What holds for the whole episode.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.means = RunningMeans(network)
        self.paid = 0.0
        # A cost function of the user's own, less h(0), at every step of [0, 1] of the bound.
        self._tabulated = np.pad(network._slopes.cumsum(axis=1), ((0, 0), (1, 1)), "edge")
        self._tabulated[:, 0] = 0.0
        at_bounds = (self._cost(user, bound) for user, bound in enumerate(network.delay_bound))
        self._scale = 1 / (float(sum(at_bounds)) or 1.0)

    def reward(self, sent: Sent, slot: Slot) -> float:
        """Bring the mean delays and losses up to the start of `slot`, and return `earned`."""
        self.means.update(slot)
        return self.earned(self.means, slot.number)

    def earned(self, means: RunningMeans, slots: int) -> float:
        """Return what is still to be paid for the rewards to add up to -slots times the score.

        Args:
            means: Each user's mean delay, in slots, and its share of packets lost so far.
            slots: How many slots have been run.
        """
        network, score = self.network, 0.0
        for user in range(network.users):
            delay, bound = means.delay[user], network.delay_bound[user]
            score += self._scale * self._cost(user, min(delay, bound))
            if delay > bound:
                score += PENALTY * (delay / bound - 1)
            loss, allowed = means.loss[user], network.loss_bound[user]
            if loss > allowed:
                score += PENALTY * (loss - allowed) / max(allowed, LEAST_LOSS_BOUND)
        before, self.paid = self.paid, slots * score
        return float(before - self.paid)

    def delivered(self, user: int, delay: float) -> None:
        """Count a packet of that user, with its delay in slots, in the mean delay."""
        self.means.delivered(user, delay)

    def _cost(self, user: int, delay: float) -> float:
        """Return h(delay) - h(0)."""
        network, table = self.network, self.network._table[user]
        if table < 0:
            return power_cost(delay, network._weight[user], network._exponent[user])
        width = network.delay_bound[user] / SLOPE_STEPS
        step = int(delay / width)
        low, high = self._tabulated[table, step], self._tabulated[table, step + 1]
        return float(low * width + (high - low) * (delay - step * width))
