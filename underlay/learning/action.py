"""Defines what an agent may do in a slot, and how that becomes a choice of users and powers."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from basestation.interface import IDLE, Network, Slot
from underlay_core.arrays import Floats, Ints
from underlay_core.errors import InputError
from underlay_core.limits import FULL_QUEUE

if TYPE_CHECKING:
    import gymnasium

Choice = tuple[ArrayLike, ArrayLike | None]  # each channel's user or IDLE, and its power


class Action:
    """An `Action` turns what an agent does into users and powers.

    Subclass this, and write `space` and `decode`.

    A new one is made for every episode. Powers are in the unit of `network.max_power`, which is mW
    in physical units.

    Args:
        network: What holds for the whole episode, as a policy gets it.

    Attributes:
        network: That argument, kept for the methods.
    """

    def __init__(self, network: Network) -> None:
        self.network = network

    def space(self) -> "gymnasium.Space[Any]":
        """Return the Gymnasium space of the actions."""
        raise NotImplementedError

    def decode(self, action: Any, slot: Slot) -> Choice:
        """Say who sends on each channel, and at what power.

        Args:
            action: A member of `space()`.
            slot: The slot that the action is for.

        Returns:
            `(users, powers)`. `users` has each channel's user, as an index from 0, or IDLE.
            `powers` has each channel's power, or is None for the most that is allowed. More than
            that is cut down. A user who is named twice gets the first channel.
        """
        raise NotImplementedError

    def burst_sizes(self, action: Any, slot: Slot) -> ArrayLike:
        """Say how many packets each channel's user sends. This method is optional.

        Without it, a user sends all that its power carries. With it, an agent may ask for more, at
        the risk of an outage. A size is cut to the queue, and to `radio.max_packets`.

        Args:
            action: The member of `space()` that `decode` has just been given.
            slot: The slot that the action is for.

        Returns:
            A whole number of at least 0 for each channel, or one for all channels.
        """
        raise NotImplementedError

    def sense(self, action: Any, slot: Slot) -> ArrayLike:
        """Say which channels are sensed. This method is optional, and needs `sensing.channels`.

        With it, the agent acts before anything is sensed. `decode` gets the same action afterwards,
        with a slot that has the new readings.

        Args:
            action: A member of `space()`.
            slot: The slot that the action is for. Its gains, powers and readings are still those
                of the slot before.

        Returns:
            A channel's index from 0, or a row of at most `network.sensed_at_once` of them. A
            channel that is named twice is sensed once.
        """
        raise NotImplementedError

    def mask(self, slot: Slot) -> Any:
        """Return `info["action_mask"]` for a slot, in the form that `space.sample` takes.

        By default it is None, which rules nothing out.
        """
        return None

    def encode(self, users: Ints, powers: Floats, slot: Slot) -> Any:
        """Return the action that stands for a policy's choice. Only a baseline needs this.

        Args:
            users: Each channel's user, as an index from 0, or IDLE.
            powers: Each channel's power.
            slot: The slot that the choice is for.

        Raises:
            InputError: If the subclass does not write this method.
        """
        raise InputError(f"a baseline needs a method encode in {type(self).__name__}")

    def encode_bursts(self, users: Ints, powers: Floats, sizes: Ints, slot: Slot) -> Any:
        """Do what `encode` does, but also given each channel's number of packets in `sizes`.

        Write this in place of `encode` if you wrote `burst_sizes`. By default it calls `encode`.
        """
        return self.encode(users, powers, slot)

    def encode_sensing(self, channels: Ints, slot: Slot) -> Any:
        """Return the action that senses the channels with these indexes, for a baseline.

        Write this in place of `encode` if you wrote `sense`.

        Raises:
            InputError: If the subclass does not write this method.
        """
        raise InputError(f"a baseline needs a method encode_sensing in {type(self).__name__}")


ActionMaker = Callable[[Network], Action]


def writes(part: Action, name: str) -> bool:
    """Tell whether an action has the optional method of this name."""
    return getattr(type(part), name) is not getattr(Action, name)


class NumberedAction(Action):
    """Takes a row of whole numbers, each below `choices`. The environment compiles these actions.

    Attributes:
        allowed: For each place in the row and each choice, 0 if the mask rules it out.
        users, powers: By channel, what `unpack` made of the last action.
    """

    def __init__(self, network: Network, places: int, choices: int) -> None:
        super().__init__(network)
        self.choices = choices
        self.users = np.zeros(network.channels, np.int64)
        self.powers = np.zeros(network.channels)
        self.allowed = np.ones((places, choices), np.int8)

    def space(self) -> "gymnasium.Space[Any]":
        """Return a Discrete space for one number, and a MultiDiscrete one for several."""
        from gymnasium.spaces import Discrete, MultiDiscrete

        places = len(self.allowed)
        return Discrete(self.choices) if places == 1 else MultiDiscrete([self.choices] * places)

    def checked(self, action: Any, *batch: int) -> Ints:
        """Return the action as an array whose last axis is the row, even if that has one number.

        Args:
            action: One action, or a batch of them.
            batch: The number of actions, if it is a batch.

        Raises:
            InputError: If an action is outside the space.
        """
        shape = (*batch, len(self.allowed))
        try:
            numbers = np.asarray(action)
        except ValueError:  # rows of unequal length
            numbers = np.asarray(None)
        fits = numbers.shape == shape or (numbers.shape == batch and shape[-1] == 1)
        are_whole = fits and numbers.dtype.kind in "iu"
        if not (are_whole and numbers.min() >= 0 and numbers.max() < self.choices):
            rule = self._wanted()
            if batch:
                rule += f", in each of {batch[0]} environments"
            raise InputError(f"the action {action!r:.80} is outside the space. It must be {rule}.")
        return numbers.reshape(shape)

    def unpack(self, numbers: Ints, slot: Slot) -> None:
        """Set `users` and `powers` from the row of numbers, which must be in the space."""
        raise NotImplementedError

    def mask(self, slot: Slot) -> Any:
        """Return a row with 1 for each choice that is of use, or a tuple of each place's row."""
        self.find_allowed(slot)
        return as_mask(self.allowed.copy())

    def find_allowed(self, slot: Slot) -> None:
        """Bring `allowed` up to this slot. By default, nothing is ruled out."""

    def _wanted(self) -> str:
        """Say in words what an action must be."""
        raise NotImplementedError


class DefaultAction(NumberedAction):
    """This takes a whole number for each channel: 0 is idle, and i is user i at its allowed power.

    With N users and L levels, i + k·N is user i at (L - k)/L of its allowed power.

    Args:
        network: What holds for the whole episode.
        levels: L, the number of powers, from 1 to 1,000.

    Raises:
        InputError: If `levels` is anything else.
    """

    def __init__(self, network: Network, levels: int = 1) -> None:
        if not (isinstance(levels, int | np.integer) and 1 <= levels <= 1000):
            raise InputError(
                f"power_levels is {levels!r}. It must be a whole number from 1 to 1,000."
            )
        self.levels = int(levels)
        super().__init__(network, network.channels, network.users * self.levels + 1)

    def decode(self, action: Any, slot: Slot) -> Choice:
        """Return each channel's user and power. Raise InputError at an action outside the space."""
        self.unpack(self.checked(action), slot)
        return self.users, self.powers

    def unpack(self, numbers: Ints, slot: Slot) -> None:
        """Set `users` and `powers` from each channel's number, which must be in the space."""
        for channel in range(len(self.users)):
            user, level = numbers[channel] - 1, 0
            while user >= self.network.users:
                user, level = user - self.network.users, level + 1
            self.users[channel] = user
            self.powers[channel] = self._power(slot, channel, user, level) if level else math.inf

    def find_allowed(self, slot: Slot) -> None:
        """Set `allowed` to 0 where the user has no packet, or may not send on that channel."""
        users = self.network.users
        for channel in range(len(self.users)):
            for user in range(users):
                can_send = (slot.queue[user] > 0) & (slot.channels.power[channel, user] > 0)
                self.allowed[channel, 1 + user] = can_send
            for action in range(1 + users, self.choices):
                self.allowed[channel, action] = self.allowed[channel, action - users]

    def encode(self, users: Ints, powers: Floats, slot: Slot) -> Any:
        """Return the action for those users, each at the lowest level that has its power."""
        numbers = users + 1
        for channel in np.flatnonzero(users != IDLE).tolist():
            lower = (self._power(slot, channel, users[channel], k) for k in range(1, self.levels))
            numbers[channel] += self.network.users * sum(one >= powers[channel] for one in lower)
        return int(numbers[0]) if len(numbers) == 1 else numbers

    def _wanted(self) -> str:
        rule = f"a whole number from 0 (idle) to {self.choices - 1}"
        if self.network.channels > 1:
            rule += f" for each of {self.network.channels} channels"
        return rule

    def _power(self, slot: Slot, channel: int, user: int, level: int) -> float:
        return float(slot.channels.power[channel, user] * (self.levels - level) / self.levels)


class PowerAction(Action):
    """This takes a dictionary of `user`, as in `DefaultAction`, and each channel's `power`.

    A power is any number from 0 to `network.max_power`, so this can express every power exactly.
    Stable-Baselines3 takes no dictionary as an action: use `BoxAction` there.

    Args:
        network: What holds for the whole episode.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._users = DefaultAction(network)

    def space(self) -> "gymnasium.Space[Any]":
        """Return a Dict of the default action's space and a Box of float64."""
        from gymnasium.spaces import Box, Dict

        power = Box(0.0, self.network.max_power, (self.network.channels,), np.float64)
        return Dict(user=self._users.space(), power=power)

    def decode(self, action: Any, slot: Slot) -> Choice:
        """Return each channel's user and power. Raise InputError at a user outside the space."""
        return self._users.decode(action["user"], slot)[0], action["power"]

    def mask(self, slot: Slot) -> Any:
        """Return a dictionary with the default action's mask for `user`, and None for `power`."""
        return {"user": self._users.mask(slot), "power": None}

    def encode(self, users: Ints, powers: Floats, slot: Slot) -> Any:
        """Return the action for just those users and powers."""
        return {"user": self._users.encode(users, powers, slot), "power": powers}


class BurstAction(PowerAction):
    """This takes the dictionary of `PowerAction`, with each channel's number of `packets` as well.

    That number goes up to `radio.max_packets`, or to 1,000,000 without it. More than the link
    truly carries is an outage.

    Args:
        network: What holds for the whole episode.
    """

    def space(self) -> "gymnasium.Space[Any]":
        """Return the Dict of `PowerAction`, with a Box of int64 for `packets`."""
        from gymnasium.spaces import Box, Dict

        of_power: Any = super().space()
        most = min(self.network._rates.max_packets, FULL_QUEUE)
        return Dict(**of_power, packets=Box(0, most, (self.network.channels,), np.int64))

    def burst_sizes(self, action: Any, slot: Slot) -> ArrayLike:
        """Return the action's `packets`."""
        return np.asarray(action["packets"])

    def mask(self, slot: Slot) -> Any:
        """Return the mask of `PowerAction`, with None for `packets`."""
        return super().mask(slot) | {"packets": None}

    def encode_bursts(self, users: Ints, powers: Floats, sizes: Ints, slot: Slot) -> Any:
        """Return the action for just those users, powers and numbers of packets."""
        return self.encode(users, powers, slot) | {"packets": sizes}


def allowed_powers(users: Ints, slot: Slot) -> Floats:
    """Return the most power that each channel's user may use, and 0 for an idle channel."""
    return np.where(users == IDLE, 0.0, slot.channels.power[np.arange(len(users)), users])


def as_mask(rows: NDArray[np.int8]) -> Any:
    """Return each channel's row in the form that a Discrete or MultiDiscrete space takes."""
    return rows[0] if len(rows) == 1 else tuple(rows)
