"""Makes the plain values of a document, from a caller's objects or from a checked scenario."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import Struct

from underlay_core.model.trace import NO_FILE, Vector, given
from underlay_core.scenario.document.keys import LOADED, Table

# A dotted key that says where a trace's numbers come from.
_TRACE_ARRAY = re.compile(
    r"(user|channel)\b.*\.(traffic|direct|interference|primary)\b[^a-z]*\.(values|sizes)"
)


def as_plain(value: Any, key: str = "") -> Any:
    """Make a deep copy in which the NumPy numbers and paths of a notebook are plain values.

    `key` is the value's dotted key. It identifies the arrays of a trace, which are kept packed.
    """
    if _TRACE_ARRAY.fullmatch(key) and not isinstance(value, Vector | None):
        from underlay_core.traces.in_memory import as_vector  # few scenarios need the readers

        return as_vector(value, key)
    if isinstance(value, Mapping):
        return {
            str(name): as_plain(item, f"{key}.{name}".removeprefix("."))
            for name, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [as_plain(item, key) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


def as_tables(value: Any) -> Any:
    """Turn sections into dictionaries, leaving out unset keys and what was read from files."""
    if isinstance(value, tuple):
        return [as_tables(item) for item in value]
    if isinstance(value, Vector) or not isinstance(value, Struct):
        return as_plain(value)

    table: Table = {}
    if model := value.__struct_config__.tag:
        table["model"] = model
    for name, key in zip(value.__struct_fields__, value.__struct_encode_fields__, strict=True):
        item = given(getattr(value, name))
        if item is not None and key != LOADED and (key, item) != ("file", NO_FILE):
            table[key] = as_tables(item)
    return table
