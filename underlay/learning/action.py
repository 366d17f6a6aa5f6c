"""What an agent may do in a slot, and how that becomes a choice of users and powers."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from basestation.interface import IDLE, Network, Slot
from underlay_core.arrays import Floats, Ints
from underlay_core.errors import InputError

if TYPE_CHECKING:
    import gymnasium

Choice = tuple[ArrayLike, ArrayLike | None]  # each channel's user or IDLE, and its power


class Action:
    """Subclass this and write `space` and `decode`. A new one is made for every episode."""

    def __init__(self, network: Network) -> None:
        self.network = network

    def space(self) -> "gymnasium.Space[Any]":
        raise NotImplementedError

    def decode(self, action: Any, slot: Slot) -> Choice:
        """Each channel's user or IDLE, and each one's power, or None for the most allowed."""
        raise NotImplementedError

    def mask(self, slot: Slot) -> Any:
        """For `info["action_mask"]`, in the form that `space.sample` takes."""
        return None

    def encode(self, users: Ints, powers: Floats, slot: Slot) -> Any:
        """The action for a policy's choice. Only a baseline needs it."""
        raise InputError(f"a baseline needs a method encode in {type(self).__name__}")


class DefaultAction(Action):
    """For each channel, 0 is idle and i is user i. With `levels`, i + k·N is user i at
    (levels - k)/levels of the allowed power."""

    def __init__(self, network: Network, levels: int = 1) -> None:
        super().__init__(network)
        if not (isinstance(levels, int | np.integer) and 1 <= levels <= 1000):
            raise InputError(
                f"power_levels is {levels!r}. It must be a whole number from 1 to 1,000."
            )
        self.levels = int(levels)
        self.choices = network.users * self.levels + 1
        self.users = np.zeros(network.channels, np.int64)
        self.powers = np.zeros(network.channels)
        self.allowed = np.ones((network.channels, self.choices), np.int8)

    def space(self) -> "gymnasium.Space[Any]":
        from gymnasium.spaces import Discrete, MultiDiscrete

        channels = self.network.channels
        return Discrete(self.choices) if channels == 1 else MultiDiscrete([self.choices] * channels)

    def decode(self, action: Any, slot: Slot) -> Choice:
        self.unpack(self.checked(action), slot)
        return self.users, self.powers

    def checked(self, action: Any, *batch: int) -> Ints:
        """With a row for the channels, even for one."""
        shape = (*batch, self.network.channels)
        try:
            numbers = np.asarray(action)
        except ValueError:  # rows of unequal length
            numbers = np.asarray(None)
        fits = numbers.shape == shape or (numbers.shape == batch and shape[-1] == 1)
        if not (fits and numbers.dtype.kind in "iu" and _all_below(numbers, self.choices)):
            each = f" for each of {shape[-1]} channels" * (shape[-1] > 1)
            every = "".join(f", in each of {count} environments" for count in batch)
            raise InputError(
                f"the action {action!r:.80} is outside the space. It must be a whole number "
                f"from 0 (idle) to {self.choices - 1}{each}{every}."
            )
        return numbers.reshape(shape)

    def unpack(self, numbers: Ints, slot: Slot) -> None:
        for channel in range(len(self.users)):
            user, level = numbers[channel] - 1, 0
            while user >= self.network.users:
                user, level = user - self.network.users, level + 1
            self.users[channel] = user
            self.powers[channel] = self._power(slot, channel, user, level) if level else math.inf

    def mask(self, slot: Slot) -> Any:
        self.find_allowed(slot)
        return as_mask(self.allowed.copy())

    def find_allowed(self, slot: Slot) -> None:
        """The other actions leave the channel idle."""
        users = self.network.users
        for channel in range(len(self.users)):
            for user in range(users):
                can_send = (slot.queue[user] > 0) & (slot.channels.power[channel, user] > 0)
                self.allowed[channel, 1 + user] = can_send
            for action in range(1 + users, self.choices):
                self.allowed[channel, action] = self.allowed[channel, action - users]

    def encode(self, users: Ints, powers: Floats, slot: Slot) -> Any:
        """At the lowest level that has the power."""
        numbers = users + 1
        for channel in np.flatnonzero(users != IDLE).tolist():
            lower = (self._power(slot, channel, users[channel], k) for k in range(1, self.levels))
            numbers[channel] += self.network.users * sum(one >= powers[channel] for one in lower)
        return int(numbers[0]) if len(numbers) == 1 else numbers

    def _power(self, slot: Slot, channel: int, user: int, level: int) -> float:
        return float(slot.channels.power[channel, user] * (self.levels - level) / self.levels)


class PowerAction(Action):
    """`user`, as in the default action, and for each channel any `power` up to Pmax."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._users = DefaultAction(network)

    def space(self) -> "gymnasium.Space[Any]":
        from gymnasium.spaces import Box, Dict

        power = Box(0.0, self.network.max_power, (self.network.channels,), np.float64)
        return Dict(user=self._users.space(), power=power)

    def decode(self, action: Any, slot: Slot) -> Choice:
        return self._users.decode(action["user"], slot)[0], action["power"]

    def mask(self, slot: Slot) -> Any:
        return {"user": self._users.mask(slot), "power": None}

    def encode(self, users: Ints, powers: Floats, slot: Slot) -> Any:
        return {"user": self._users.encode(users, powers, slot), "power": powers}


def as_mask(rows: NDArray[np.int8]) -> Any:
    return rows[0] if len(rows) == 1 else tuple(rows)


def _all_below(numbers: NDArray[Any], end: int) -> bool:
    """A negative number is a huge one without its sign."""
    unsigned = numbers.view(np.uint64) if numbers.dtype == np.int64 else numbers.astype(np.uint64)
    return not np.count_nonzero(unsigned >= end)
