"""Defines what an agent sees of a slot."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from basestation.interface import Network, Slot
from underlay.learning.means import LEAST_LOSS_BOUND, RunningMeans
from underlay_core.errors import InputError

if TYPE_CHECKING:
    import gymnasium


class Observation:
    """Turns a slot into what an agent sees. Subclass this, set `size` and write `observe`.

    A new one is made for every episode, so it may keep a history in `self`.

    Args:
        network: What holds for the whole episode, as a policy gets it. It is kept as `network`.

    Attributes:
        size: How many numbers `observe` returns. It is not needed if you write `space`.
        low, high: The range of those numbers.
    """

    size: int
    low, high = -1.0, 1.0

    def __init__(self, network: Network) -> None:
        self.network = network

    def observe(self, slot: Slot) -> Any:
        """Return what the agent sees at the start of a slot. It is called once in every slot.

        Args:
            slot: The slot, as a policy is shown it.

        Returns:
            A member of `space()`: by default, `size` numbers from `low` to `high`. The agent gets
            a copy in the number types of the space, so the slot's own arrays may be returned.
        """
        raise NotImplementedError

    def delivered(self, user: int, delay: float) -> None:
        """Take note of a packet that got through. By default, this does nothing.

        Args:
            user: The index of its user, from 0.
            delay: Its delay, in slots.
        """

    def space(self) -> "gymnasium.Space[Any]":
        """Return the Gymnasium space of the observations: by default, a Box of float32.

        Raises:
            InputError: If the subclass has neither a `size` nor a `space` of its own.
        """
        from gymnasium.spaces import Box

        if not hasattr(self, "size"):
            raise InputError(f"{type(self).__name__} needs a size, or a method space")
        return Box(self.low, self.high, (self.size,), np.float32)


ObservationMaker = Callable[[Network], Observation]


def scaled(value: float, typical: float) -> float:
    """Map a quantity to -1 at nothing, 0 at its typical size, and below 1 however large."""
    return (value - typical) / (value + typical)


class DefaultObservation(Observation):
    """Shows each user's queue, delay, loss and channels as numbers from -1 to 1.

    docs/learning.md lists them. Only +, -, * and / make them, so that compiled and in Python they
    are the same to the last bit.

    Args:
        network: What holds for the whole episode.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        of_user = 4 if network._has_deadlines else 3
        of_link, of_channel = (3, 3) if network._has_spectrum else (2, 0)
        links = network.users * network.channels
        self.size = of_user * network.users + of_link * links + of_channel * network.channels
        self.values = np.zeros(self.size, np.float32)
        self.means = RunningMeans(network)
        self._usual_queue = np.maximum(network.rate * network.delay_bound, 1.0)
        self._usual_capacity = np.maximum(network.service_rate, 1.0)
        self._usual_loss = np.maximum(network.loss_bound, LEAST_LOSS_BOUND)

    def observe(self, slot: Slot) -> NDArray[np.float32]:
        """Return the slot's `size` numbers, in an array that the next call overwrites."""
        network, values, channels, at = self.network, self.values, slot.channels, 0
        self.means.update(slot)
        for user in range(network.users):
            queue, usual = slot.queue[user], self._usual_queue[user]
            values[at] = scaled(queue, usual)
            values[at + 1] = scaled(self.means.delay[user], network.delay_bound[user])
            values[at + 2] = scaled(self.means.loss[user], self._usual_loss[user])
            at += 3
            if network._has_deadlines:
                values[at] = 2 * slot.head_age[user] / network.deadline[user] - 1
                at += 1
            for channel in range(network.channels):
                capacity = channels.capacity[channel, user]
                values[at] = scaled(capacity, self._usual_capacity[user])
                values[at + 1] = scaled(min(queue, capacity), usual)
                at += 2
                if network._has_spectrum:
                    caused = channels.power[channel, user] * channels.interference[channel, user]
                    values[at] = _against(caused, channels.mean_limit[channel])
                    at += 1
        if not network._has_spectrum:
            return values
        for channel in range(network.channels):
            values[at] = 2 * channels.chance_on[channel] - 1
            values[at + 1] = 1.0 if channels.was_on[channel] else -1.0
            values[at + 2] = _against(channels.credit[channel], 10 * channels.mean_limit[channel])
            at += 3
        return values

    def delivered(self, user: int, delay: float) -> None:
        """Count a packet of that user, with its delay in slots, in the mean delay."""
        self.means.delivered(user, delay)


def _against(interference: float, limit: float) -> float:
    """Scale an interference by its limit. Without a limit, the result is -1."""
    return scaled(max(interference, 0.0), limit) if limit < math.inf else -1.0
