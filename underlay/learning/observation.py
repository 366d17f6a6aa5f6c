"""What an agent sees of a slot."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from basestation.interface import Network, Slot
from underlay.learning.means import LEAST_LOSS_BOUND, RunningMeans
from underlay_core.errors import InputError

if TYPE_CHECKING:
    import gymnasium


class Observation:
    """Subclass this, set `size` and write `observe`. A new one is made for every episode."""

    size: int
    low, high = -1.0, 1.0

    def __init__(self, network: Network) -> None:
        self.network = network

    def observe(self, slot: Slot) -> ArrayLike:
        """Called once in every slot: `size` numbers from `low` to `high`."""
        raise NotImplementedError

    def delivered(self, user: int, delay: float) -> None:
        """Called for every packet that gets through, as a policy's is."""

    def space(self) -> "gymnasium.Space[Any]":
        from gymnasium.spaces import Box

        if not hasattr(self, "size"):
            raise InputError(f"{type(self).__name__} needs a size, or a method space")
        return Box(self.low, self.high, (self.size,), np.float32)


def scaled(value: float, typical: float) -> float:
    """-1 at nothing, 0 at the typical size, and below 1 however large."""
    return (value - typical) / (value + typical)


class DefaultObservation(Observation):
    """docs/learning.md lists the numbers. Only +, -, * and / make them, so compiled and in Python
    they are the same to the last bit."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        spectrum = network._has_spectrum
        of_user = 3 + network._has_deadlines + (2 + spectrum) * network.channels
        self.size = network.users * of_user + 3 * spectrum * network.channels
        self.values = np.zeros(self.size, np.float32)
        self.means = RunningMeans(network)
        self._usual_queue = np.maximum(network.rate * network.delay_bound, 1.0)
        self._usual_capacity = np.maximum(network.service_rate, 1.0)
        self._usual_loss = np.maximum(network.loss_bound, LEAST_LOSS_BOUND)

    def observe(self, slot: Slot) -> NDArray[np.float32]:
        network, values, channels, at = self.network, self.values, slot.channels, 0
        self.means.update(slot)
        for user in range(network.users):
            queue, usual = slot.queue[user], self._usual_queue[user]
            values[at] = scaled(queue, usual)
            values[at + 1] = scaled(self.means.delay[user], network.delay_bound[user])
            values[at + 2] = scaled(self.means.loss[user], self._usual_loss[user])
            at += 3
            if network._has_deadlines:
                values[at] = 2 * slot._head_age[user] / network.deadline[user] - 1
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
        for channel in range(network.channels if network._has_spectrum else 0):
            values[at] = 2 * channels.chance_on[channel] - 1
            values[at + 1] = 1.0 if channels.was_on[channel] else -1.0
            values[at + 2] = _against(channels.credit[channel], 10 * channels.mean_limit[channel])
            at += 3
        return values

    def delivered(self, user: int, delay: float) -> None:
        self.means.delivered(user, delay)


def _against(interference: float, limit: float) -> float:
    return scaled(max(interference, 0.0), limit) if limit < math.inf else -1.0


def seen(observation: Observation, slot: Slot) -> Any:
    """As the agent gets it, in training and on the network alike."""
    values = observation.observe(slot)
    has_own_space = type(observation).space is not Observation.space
    return _copied(values) if has_own_space else np.array(values, np.float32)


def _copied(values: Any) -> Any:
    """The slot's arrays are reused. Floats become float32, as spaces have them by default."""
    if isinstance(values, dict):
        return {key: _copied(value) for key, value in values.items()}
    if isinstance(values, tuple):
        return tuple(map(_copied, values))
    copy = np.array(values)
    return copy.astype(np.float32) if copy.dtype.kind == "f" else copy[()]
