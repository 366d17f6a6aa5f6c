"""Brings a value into the number types of its Gymnasium space, which would refuse any other."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces


def fitted(value: Any, space: spaces.Space[Any]) -> Any:
    """Return a copy of the value, with each array in the type that the space gives it.

    A value that has the wrong form keeps it, so that `space.contains` refuses it afterwards.
    """
    match space, value:
        case spaces.Box() | spaces.MultiDiscrete() | spaces.MultiBinary(), _:
            return _as_array(value, space.dtype)
        case spaces.Discrete(), _:
            return _as_array(value, space.dtype)[()]
        case spaces.Dict(), Mapping() if value.keys() == space.spaces.keys():
            return {key: fitted(part, space[key]) for key, part in value.items()}
        case spaces.Tuple(), tuple() | list() | np.ndarray(ndim=1) if len(value) == len(space):
            return tuple(map(fitted, value, space.spaces))
        case spaces.Sequence(stack=True), _:
            return fitted(value, space.feature_space)
        case spaces.Sequence(), tuple() | list() | np.ndarray() if np.iterable(value):
            return tuple(fitted(part, space.feature_space) for part in value)
        case spaces.OneOf(), (int() | np.integer() as index, part) if 0 <= index < len(space):
            return np.int64(index), fitted(part, space.spaces[index])
        case spaces.Graph(), spaces.GraphInstance():
            return _as_graph(value, space)
    return copy.deepcopy(value)


def _as_array(value: Any, dtype: Any) -> Any:
    """Round to the precision of a float type, but never to a whole number: 0.5 is not 0."""
    try:
        array = np.array(value)
    except ValueError:  # rows of unequal length
        return np.array(None)
    if array.dtype.kind not in "biuf":
        return array
    with np.errstate(invalid="ignore"):
        converted = array.astype(dtype)
    if converted.dtype.kind == "f" or np.array_equal(converted, array):
        return converted
    return array


def _as_graph(graph: spaces.GraphInstance, space: spaces.Graph) -> spaces.GraphInstance:
    nodes, edges, links = graph
    if edges is not None and space.edge_space is not None:
        edges = fitted(edges, space.edge_space)
    if links is not None:
        links = np.array(links)
    return spaces.GraphInstance(fitted(nodes, space.node_space), edges, links)
