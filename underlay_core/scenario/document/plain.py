"""Makes the plain values of a document, from a caller's objects."""

import itertools
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import Struct, to_builtins

from underlay_core.limits import MAX_NESTING, MAX_USER_VALUES, require_at_most
from underlay_core.model.trace import Vector

# A dotted key that says where a trace's numbers come from.
_TRACE_ARRAY = re.compile(
    r"(user|channel)\b.*\.(traffic|direct|interference|primary)\b[^a-z]*\.(values|sizes)"
)


def as_plain(value: Any, key: str = "", lists: int = 0) -> Any:
    """Make a deep copy in which the NumPy numbers and paths of a notebook are plain values.

    `key` is the value's dotted key. It identifies the arrays of a trace, which are kept packed.
    `lists` is the number of lists that the value lies in.
    """
    require_at_most(MAX_NESTING, key.count(".") + 1 + lists, f"levels in the key {key[:40]!r}")
    if _TRACE_ARRAY.fullmatch(key) and not isinstance(value, Vector | None):
        from underlay_core.traces.arrays import as_vector  # few scenarios need the readers

        return as_vector(value, key)
    if isinstance(value, Struct) and not isinstance(value, Vector):  # a part of another scenario
        value = to_builtins(value)
    if isinstance(value, Mapping):
        return {
            str(name): as_plain(item, f"{key}.{name}".removeprefix("."), lists)
            for name, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [as_plain(item, key, lists + 1) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


def require_few_values(of_each_user: Iterable[Any]) -> None:
    """Refuse the users' tables, or parts of them, if a copy for each would take too much memory."""
    for total in itertools.accumulate(map(_count_values, of_each_user)):
        require_at_most(MAX_USER_VALUES, total, "values in the tables of all users together")


def _count_values(value: Any) -> int:
    if isinstance(value, dict):
        value = list(value.values())
    return 1 + sum(map(_count_values, value)) if isinstance(value, list) else 1


def copied(value: Any) -> Any:
    """Copy the tables and lists of a document. A table that stood in two places becomes two."""
    if isinstance(value, dict):
        return {key: copied(item) for key, item in value.items()}
    return [copied(item) for item in value] if isinstance(value, list) else value
