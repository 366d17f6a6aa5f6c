"""Defines what an agent is paid for a slot."""

import math
from typing import NamedTuple

import numpy as np

from basestation.interface import Network, Slot
from underlay.learning.observation import LEAST_LOSS_BOUND, RunningMeans, usual_ages, usual_delays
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
    """This says what an agent is paid for a slot. Subclass this and write `reward`.

    A new one is made for every episode, so it may keep a history in `self`.

    Args:
        network: What holds for the whole episode, as a policy gets it.

    Attributes:
        network: That argument, kept for the methods.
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


class DefaultReward(Reward):
    """This pays so that an episode's mean reward is minus its score.

    The score adds the cost of the delays, a penalty for each bound that is missed, and the age of
    those who keep the newest packet. It takes off the throughput of the full buffers.
    docs/guides/learning.md gives the formula.

    Args:
        network: What holds for the whole episode.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.means = RunningMeans(network)
        self.paid = 0.0
        # A cost function of the user's own, less h(0), at every step of [0, 1] of the bound, and
        # one step further at the last slope.
        slopes = np.pad(network._slopes, ((0, 0), (1, 1)), "edge")
        slopes[:, 0] = 0.0
        self._tabulated = slopes.cumsum(axis=1)

        is_full, keeps_newest = network.full_buffer, network._keeps_newest
        is_bounded = np.isfinite(network.delay_bound) & ~is_full
        self._has_cost = is_bounded | ~(is_full | keeps_newest)
        self._has_unbounded_cost = bool((self._has_cost & ~is_bounded).any())
        self._full_buffers = np.flatnonzero(is_full)
        self._keep_newest = np.flatnonzero(keeps_newest)

        delays = usual_delays(network)
        costs = (self._cost(user, delays[user]) for user in np.flatnonzero(self._has_cost).tolist())
        self._scale = 1 / (float(sum(costs)) or 1.0)
        self._usual_age_sum = float(usual_ages(network)[keeps_newest].sum())
        # If n full buffers take turns, each gets μ/n. This is the mean of that over the n.
        service = float(network.service_rate[is_full].sum())
        self._usual_throughput = (service or 1.0) / max(len(self._full_buffers), 1) ** 2

    def reward(self, sent: Sent, slot: Slot) -> float:
        """Bring the means up to the start of `slot`, and return `earned`."""
        self.means.update(slot)
        return self.earned(self.means, slot.number)

    def earned(self, means: RunningMeans, slots: int) -> float:
        """Return what is still to be paid for the rewards to add up to -slots times the score.

        Args:
            means: Each user's mean delay, loss and age so far, and its packets.
            slots: How many slots have been run.
        """
        score = self._score_of_queues(means)
        for user in self._keep_newest:
            score += means.age[user] / self._usual_age_sum
        if len(self._full_buffers) > 0 and slots > 0:
            score -= self._fair_packets(means) / slots / self._usual_throughput
        before, self.paid = self.paid, slots * score
        return float(before - self.paid)

    def delivered(self, user: int, delay: float) -> None:
        """Count a packet of that user, with its delay in slots, in the means."""
        self.means.delivered(user, delay)

    def _score_of_queues(self, means: RunningMeans) -> float:
        """Return the cost as a share of the usual cost, with the penalties for missed bounds."""
        network, score, share = self.network, 0.0, 0.0
        for user in range(network.users):
            delay, bound = means.delay[user], network.delay_bound[user]
            if self._has_cost[user]:
                own_share = self._scale * self._cost(user, min(delay, bound))
                share += own_share
                score += own_share
            if delay > bound:
                score += PENALTY * (delay / bound - 1)
            loss, allowed = means.loss[user], network.loss_bound[user]
            if loss > allowed:
                score += PENALTY * (loss - allowed) / max(allowed, LEAST_LOSS_BOUND)
        if self._has_unbounded_cost and share > 1:  # a long queue must not drown all else
            score += 1 + math.log(share) - share
        return float(score)

    def _fair_packets(self, means: RunningMeans) -> float:
        """Return the geometric mean of the full buffers' packets.

        Each is lent one packet, so that a user who has got none does not hide all the others.
        """
        logs = 0.0
        for user in self._full_buffers:
            logs += math.log(means.packets[user] + 1)
        return math.exp(logs / len(self._full_buffers)) - 1

    def _cost(self, user: int, delay: float) -> float:
        """Return h(delay) - h(0)."""
        network, table = self.network, self.network._table[user]
        if table < 0:
            return power_cost(delay, network._weight[user], network._exponent[user])
        width = network._longest_target[user] / SLOPE_STEPS
        step = min(int(delay / width), SLOPE_STEPS)
        low, high = self._tabulated[table, step], self._tabulated[table, step + 1]
        return float(low * width + (high - low) * (delay - step * width))
