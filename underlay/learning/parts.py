"""Makes the observation, action and reward that an environment or an agent's policy is to use."""

import inspect
from typing import Any, TypeVar

from basestation.interface import Network
from underlay.learning.action import ActionMaker, DefaultAction, NumberedAction
from underlay.learning.sensing_action import SensingAction
from underlay_core.errors import InputError

_Part = TypeVar("_Part")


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


def default_action(network: Network, levels: int) -> NumberedAction:
    """Make the action for an agent that names none. Power levels are of use only in sending."""
    sending = DefaultAction(network, levels)
    if network._chooses_sensing and sending.levels == 1:
        return SensingAction(network)
    return sending
