"""Lets an agent choose which channels are sensed, and leaves who sends to max-weight."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from basestation.interface import BUILT_IN, Network, Slot
from underlay.learning.action import Choice, NumberedAction
from underlay_core.arrays import Ints
from underlay_core.errors import InputError

_SENDER = BUILT_IN["max-weight"]  # it keeps nothing from slot to slot


class SensingAction(NumberedAction):
    """This takes the index of the channel to sense, from 0, or a row if several are sensed at once.

    This is the default action of a scenario with `sensing.channels`. A channel that is named twice
    is sensed once. Max-weight then says who sends: for another rule, write `decode` in a subclass.

    Args:
        network: What holds for the whole episode.

    Raises:
        InputError: If the scenario has no `sensing.channels`.
    """

    def __init__(self, network: Network) -> None:
        if not network._chooses_sensing:
            raise InputError(
                f"{type(self).__name__} needs the key 'sensing.channels'. "
                "Without it, every channel is sensed in every slot."
            )
        super().__init__(network, network.sensed_at_once, network.channels)
        self._sender = _SENDER(network)

    def __getstate__(self) -> dict[str, Any]:
        """Leave max-weight out of a checkpoint, since its working space has no pickle."""
        return vars(self) | {"_sender": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _sender=_SENDER(state["network"]))

    def sense(self, action: Any, slot: Slot) -> ArrayLike:
        """Return the action's channels. Raise InputError at an action outside the space."""
        return self.checked(action)

    def decode(self, action: Any, slot: Slot) -> Choice:
        """Return the users whom max-weight chooses after sensing, each at its allowed power."""
        self.unpack(action, slot)
        return self.users, self.powers

    def unpack(self, numbers: Ints, slot: Slot) -> None:
        """Set `users` and `powers` by max-weight. The numbers have had their effect by now."""
        chosen = self._sender.assign(slot)
        for channel in range(len(self.users)):
            self.users[channel], self.powers[channel] = chosen[channel], math.inf

    def encode_sensing(self, channels: Ints, slot: Slot) -> Any:
        """Return the action for those channels. If they are too few for it, they are repeated."""
        numbers = np.resize(channels, len(self.allowed))
        return int(numbers[0]) if len(numbers) == 1 else numbers

    def _wanted(self) -> str:
        if len(self.allowed) == 1:
            return f"the index of the channel to sense, from 0 to {self.choices - 1}"
        return f"{len(self.allowed)} indexes of channels to sense, from 0 to {self.choices - 1}"
