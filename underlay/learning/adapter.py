"""An agent as a policy. The environment and the network both go through `Steered`."""

import inspect
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from basestation.interface import IDLE, Network, Policy, Slot
from underlay.learning.action import Action, DefaultAction
from underlay.learning.observation import DefaultObservation, Observation, seen
from underlay_core.arrays import Ints
from underlay_core.errors import InputError

_Part = TypeVar("_Part")

ObservationMaker = Callable[[Network], Observation]
ActionMaker = Callable[[Network], Action]


def made(maker: Any, kind: type[_Part], network: Network) -> _Part:
    """A part of the user's own."""
    try:
        inspect.signature(maker).bind(network)
    except TypeError:
        part = None
    else:
        part = maker(network)
    if not isinstance(part, kind):
        name = kind.__name__
        raise InputError(
            f"the {name.lower()} is {maker!r:.60}. Give a subclass of underlay.{name}."
        )
    return part


def require_one_action(own: ActionMaker | None, levels: int) -> None:
    if own and levels != 1:
        raise InputError("give either power_levels or an action of your own")


class Steered(Policy):
    """Does what `users` and `powers` say. A user who is named twice gets the first channel."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._users = np.full(network.channels, IDLE)
        self._powers = np.zeros(network.channels)

    def choose(self, slot: Slot) -> int:
        return int(self._users[0])

    def assign(self, slot: Slot) -> Ints:
        for channel in range(len(self._users)):
            for earlier in range(channel):
                if self._users[earlier] == self._users[channel]:
                    self._users[channel] = IDLE
        return self._users

    def power(self, slot: Slot, user: int) -> float:
        return float(self._powers[slot.channel])

    def _take(self, part: Action, action: Any, slot: Slot) -> None:
        choice = part.decode(action, slot)
        users, powers = choice if isinstance(choice, tuple) and len(choice) == 2 else ((), None)
        users, powers = np.ravel(users), np.ravel(math.inf if powers is None else powers)
        channels, last = len(self._users), self.network.users - 1
        are_users = users.dtype.kind in "iu" and IDLE <= users.min() <= users.max() <= last
        are_powers = powers.dtype.kind in "iuf" and len(powers) in (1, channels)
        if not (len(users) == channels and are_users and are_powers and powers.min() >= 0):
            raise InputError(
                f"{type(part).__name__}.decode returned {choice!r:.80}. It must return "
                f"(users, powers): for each of {channels} channels IDLE or an index up to {last}, "
                "and a power of at least 0, or None for all the powers."
            )
        self._users[:], self._powers[:] = users, powers


class AgentPolicy(Steered):
    """Subclass this and write `act`, and `load` if the agent has weights.

    `observation`, `action` and `power_levels` must be those that the agent was trained with.
    """

    __slots__ = ("model",)  # outside `vars`, so that no checkpoint holds the weights

    observation: ObservationMaker = DefaultObservation
    action: ActionMaker | None = None
    power_levels = 1

    _READS_AGES = _IS_FOR_PYTHON = True

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        own = type(self).action
        require_one_action(own, self.power_levels)
        self._observation = made(type(self).observation, Observation, network)
        self._action = (
            made(own, Action, network) if own else DefaultAction(network, self.power_levels)
        )
        self.model = self.load()

    def load(self) -> Any:
        """Called once, and again after a restart. What it returns is `self.model`."""

    def act(self, observation: Any, mask: Any) -> Any:
        """The action, as `env.step` takes it."""
        raise NotImplementedError(
            f"{type(self).__name__} needs a method act(self, observation, mask)"
        )

    def choose(self, slot: Slot) -> int:
        self._ask(slot)
        return super().choose(slot)

    def assign(self, slot: Slot) -> Ints:
        self._ask(slot)
        return super().assign(slot)

    def delivered(self, user: int, delay: float) -> None:
        self._observation.delivered(user, delay)

    def _ask(self, slot: Slot) -> None:
        action = self.act(seen(self._observation, slot), self._action.mask(slot))
        self._take(self._action, action, slot)
