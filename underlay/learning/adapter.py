"""Runs an agent as a policy. In an environment and on the network, it acts through `Steered`."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from basestation.interface import IDLE, Network, Policy, Slot
from underlay.learning.action import (
    Action,
    ActionMaker,
    BoxAction,
    BurstAction,
    DefaultAction,
    PowerAction,
    sizes_bursts,
)
from underlay.learning.observation import DefaultObservation, Observation, ObservationMaker
from underlay_core.arrays import Ints
from underlay_core.errors import InputError
from underlay_core.limits import FULL_QUEUE
from underlay_core.program.logs import log

_Part = TypeVar("_Part")

# The spaces of actions that decode alike whatever their number types, and the want of a space.
_ANY_NUMBER_TYPE = [
    kind.space for kind in (Action, DefaultAction, PowerAction, BurstAction, BoxAction)
]


def made(maker: Any, kind: type[_Part], network: Network) -> _Part:
    """Make a part of the user's own, or raise InputError if `maker` gives none of that kind."""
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
    """Raise InputError at power levels for an action that would ignore them."""
    if own and levels != 1:
        raise InputError("give either power_levels or an action of your own")


class BurstSizes:
    """Holds the number of packets that an action gave to each channel."""

    def __init__(self, channels: int) -> None:
        self.sizes = np.zeros(channels, np.int64)

    def take(self, part: Action, action: Any, slot: Slot) -> None:
        """Ask an action for its sizes, check them, and keep them for this slot."""
        given = part.burst_sizes(action, slot)
        sizes, channels = np.ravel(given), len(self.sizes)
        if not (len(sizes) in (1, channels) and sizes.dtype.kind in "iu" and sizes.min() >= 0):
            raise InputError(
                f"{type(part).__name__}.burst_sizes returned {given!r:.80}. It must return "
                f"a whole number of at least 0 for each of {channels} channels."
            )
        self.sizes[:] = [min(size, FULL_QUEUE) for size in sizes.tolist()]

    def packets(self, slot: Slot, user: int) -> int:
        """Return the size for the channel which `slot` shows, as `Policy.packets` does."""
        return int(self.sizes[slot.channel])


class Steered(Policy):
    """Does what `users` and `powers` say. A user who is named twice gets the first channel."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._users = np.full(network.channels, IDLE)
        self._powers = np.zeros(network.channels)
        self._bursts = BurstSizes(network.channels)

    def choose(self, slot: Slot) -> int:
        return int(self._users[0])

    def assign(self, slot: Slot) -> Ints:
        for channel in range(len(self._users)):
            for earlier in range(channel):
                if self._users[earlier] == self._users[channel]:
                    self._users[channel] = IDLE
        return self._users

    def power(self, slot: Slot, user: int) -> float:
        """Return the power that the action gave to the channel which `slot` shows."""
        return float(self._powers[slot.channel])

    def _take(self, part: Action, action: Any, slot: Slot) -> None:
        """Decode an action, check the result, and keep what it says for this slot."""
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
        if sizes_bursts(part):
            self._bursts.take(part, action, slot)


class AgentPolicy(Steered):
    """Runs a trained agent as a policy. Subclass this and write `act`, and `load` for weights.

    The agent sees and does what it would in the environment, if the attributes `observation`,
    `action` and `power_levels` of the class are those that it was trained with.

    Args:
        network: What holds for the whole run.

    Attributes:
        observation, action, power_levels: As the arguments of `make_env`.
        model: What `load` returned.

    Raises:
        InputError: If one of those three attributes is wrong.
    """

    # These are outside `vars`, so that no checkpoint holds the weights or a space.
    __slots__ = ("_fit_action", "_fit_observation", "model")

    observation: ObservationMaker = DefaultObservation
    action: ActionMaker | None = None
    power_levels = 1

    _IS_FOR_PYTHON = True

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        own = type(self).action
        require_one_action(own, self.power_levels)
        self._observation = made(type(self).observation, Observation, network)
        self._action = (
            made(own, Action, network) if own else DefaultAction(network, self.power_levels)
        )
        if sizes_bursts(self._action):  # the scheduler asks only a policy that has this method
            self.packets = self._bursts.packets  # type: ignore[method-assign]
        self._fit_observation = _observation_fitter(self._observation)
        self._fit_action = _action_fitter(self._action)
        self.model = self.load()

    def load(self) -> Any:
        """Load and return the agent's model, which becomes `self.model`. By default it is None.

        This is called once, and again when a base station is restarted.
        """

    def act(self, observation: Any, mask: Any) -> Any:
        """Return the agent's action for a slot. It is called once in every slot.

        Args:
            observation: What the environment would return for this slot.
            mask: What it would give as `info["action_mask"]`.

        Returns:
            The action, as `env.step` takes it.
        """
        raise NotImplementedError(
            f"{type(self).__name__} needs a method act(self, observation, mask)"
        )

    def choose(self, slot: Slot) -> int:
        """Ask the agent, and return the index of the user who sends on the one channel, or IDLE."""
        self._ask(slot)
        return super().choose(slot)

    def assign(self, slot: Slot) -> Ints:
        """Ask the agent, and return each channel's user as an index, or IDLE."""
        self._ask(slot)
        return super().assign(slot)

    def delivered(self, user: int, delay: float) -> None:
        """Tell the observation of a packet of that user, with its delay in slots."""
        self._observation.delivered(user, delay)

    def _ask(self, slot: Slot) -> None:
        observation = self._fit_observation(self._observation.observe(slot))
        action = self.act(observation, self._action.mask(slot))
        self._take(self._action, self._fit_action(action), slot)


Fitter = Callable[[Any], Any]


def _observation_fitter(part: Observation) -> Fitter:
    """Return a function that copies an observation into the types that the environment gives."""
    if type(part).space is Observation.space:
        return functools.partial(np.array, dtype=np.float32)
    return _fitter_for_own_space(part) or _with_float32


def _action_fitter(part: Action) -> Fitter:
    """Return a function that brings an action into the types that the environment decodes."""
    if type(part).space in _ANY_NUMBER_TYPE:
        return _unchanged
    return _fitter_for_own_space(part) or _unchanged


def _fitter_for_own_space(part: Observation | Action) -> Fitter | None:
    """Return None, with a warning, on a node that lacks the Gymnasium to make the space."""
    try:
        from underlay.learning.spaces import fitted
    except ImportError:
        log.warning(
            "the number types of %s's space are unknown without Gymnasium, so the agent may round "
            "otherwise than in training. `pip install gymnasium` mends that.",
            type(part).__name__,
        )
        return None
    return functools.partial(fitted, space=part.space())


def _unchanged(action: Any) -> Any:
    return action


def _with_float32(values: Any) -> Any:
    """Copy an observation, with its floats in the type that spaces have by default."""
    if isinstance(values, dict):
        return {key: _with_float32(value) for key, value in values.items()}
    if isinstance(values, tuple):
        return tuple(map(_with_float32, values))
    copy = np.array(values)
    return copy.astype(np.float32) if copy.dtype.kind == "f" else copy[()]
