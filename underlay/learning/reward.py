"""What an agent is paid for a slot."""

from typing import NamedTuple

import numpy as np

from basestation.interface import Network, Slot
from underlay.learning.means import LEAST_LOSS_BOUND, RunningMeans
from underlay_core.arrays import Floats, Ints
from underlay_core.model.cost import SLOPE_STEPS, power_cost

PENALTY = 10.0  # a tenth over one bound is as bad as every user at its delay bound


class Sent(NamedTuple):
    """What a slot did, with an entry for each channel."""

    user: Ints  # an index, or IDLE
    power: Floats
    delivered: Ints  # packets
    interference: Floats  # as metered


class Reward:
    """Subclass this and write `reward`. A new one is made for every episode."""

    def __init__(self, network: Network) -> None:
        self.network = network

    def reward(self, sent: Sent, slot: Slot) -> float:
        """Called after every slot. `slot` is the start of the next one."""
        raise NotImplementedError

    def delivered(self, user: int, delay: float) -> None:
        """Called for every packet that gets through, as a policy's is."""


class DefaultReward(Reward):
    """The rewards of t slots add up to -t times their score. docs/learning.md derives it."""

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
        self.means.update(slot)
        return self.earned(self.means, slot.number)

    def earned(self, means: RunningMeans, slots: int) -> float:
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
        self.means.delivered(user, delay)

    def _cost(self, user: int, delay: float) -> float:
        network, table = self.network, self.network._table[user]
        if table < 0:
            return power_cost(delay, network._weight[user], network._exponent[user])
        width = network.delay_bound[user] / SLOPE_STEPS
        step = int(delay / width)
        low, high = self._tabulated[table, step], self._tabulated[table, step + 1]
        return float(low * width + (high - low) * (delay - step * width))
