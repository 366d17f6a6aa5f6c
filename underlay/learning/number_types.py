"""Gives a deployed agent's observations and actions the number types that they had in training."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from underlay.learning.action import Action, BurstAction, NumberedAction, PowerAction
from underlay.learning.box_action import BoxAction
from underlay.learning.observation import Observation
from underlay_core.program.logs import log

# The spaces of actions that decode alike whatever their number types, and the want of a space.
_ANY_NUMBER_TYPE = [
    kind.space for kind in (Action, NumberedAction, PowerAction, BurstAction, BoxAction)
]

Fitter = Callable[[Any], Any]


def observation_fitter(part: Observation) -> Fitter:
    """Return a function that copies an observation into the types that the environment gives."""
    if type(part).space is Observation.space:
        return functools.partial(np.array, dtype=np.float32)
    return _fitter_for_own_space(part) or _with_float32


def action_fitter(part: Action) -> Fitter:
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
