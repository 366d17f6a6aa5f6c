"""Offers users and powers as one row of floats, the form that Stable-Baselines3 takes."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from basestation.interface import Network, Slot
from underlay.learning.action import Action, Choice, allowed_powers
from underlay_core.arrays import Floats, Ints
from underlay_core.errors import InputError

if TYPE_CHECKING:
    import gymnasium


class BoxAction(Action):
    """This takes users and powers as a row of numbers from -1 to 1, which Stable-Baselines3 needs.

    With N users, each channel has N + 2 numbers. The first N + 1 are scores for idling and for
    each user, and the first of the highest wins. The last is the power: -1 is none, and 1 is the
    most that this user is allowed in this slot. There is no mask.

    Args:
        network: What holds for the whole episode.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._shape = network.channels, network.users + 2

    def space(self) -> "gymnasium.Space[Any]":
        """Return a Box of float32, with one channel's numbers after the other's."""
        from gymnasium.spaces import Box

        return Box(-1.0, 1.0, (math.prod(self._shape),), np.float32)

    def decode(self, action: Any, slot: Slot) -> Choice:
        """Return each channel's user and power. Raise InputError at an action outside the space."""
        numbers, size = np.asarray(action, np.float32), math.prod(self._shape)
        if not (numbers.shape == (size,) and np.all(np.abs(numbers) <= 1)):
            raise InputError(
                f"the action {action!r:.80} is outside the space. "
                f"It must be {size} numbers from -1 to 1."
            )
        rows = numbers.reshape(self._shape)
        users = rows[:, :-1].argmax(axis=1) - 1
        return users, self._powers(rows[:, -1], users, slot)

    def encode(self, users: Ints, powers: Floats, slot: Slot) -> NDArray[np.float32]:
        """Return the action for those users and powers.

        A power below the allowed one is rounded up to float32, so that it carries no packet less.
        """
        allowed = allowed_powers(users, slot)
        shares = np.divide(powers, allowed, out=np.ones(len(users)), where=allowed > 0)
        numbers = (2 * shares - 1).astype(np.float32)
        are_short = self._powers(numbers, users, slot) < powers
        numbers[are_short] += np.finfo(np.float32).eps

        rows = np.full(self._shape, -1, np.float32)
        rows[np.arange(len(users)), users + 1] = 1
        rows[:, -1] = np.minimum(numbers, 1)
        return rows.ravel()

    def _powers(self, numbers: NDArray[np.float32], users: Ints, slot: Slot) -> Floats:
        shares = (numbers.astype(np.float64) + 1) / 2
        return shares * allowed_powers(users, slot)
