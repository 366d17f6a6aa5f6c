"""Saves and restores objects: ours as numbers and arrays, a user's policy as a pickle."""

import io
import pickle
from collections.abc import Iterator
from typing import Any

import numpy as np

from underlay_core.usercode.program import MODULE_PREFIX

State = dict[str, int | float | bool | bytes]


def capture(owner: object) -> State:
    """Each value under its dotted path. Arrays become little-endian bytes."""
    return {path: _plain(value) for path, _, _, value in _walk(owner, "")}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.astype(value.dtype.newbyteorder("<"), copy=False).tobytes()
    return value.item() if isinstance(value, np.generic) else value


def restore(owner: object, state: State, prefix: str = "") -> None:
    """Arrays are filled in place, since others may hold views of them."""
    for path, holder, name, value in _walk(owner, prefix):
        saved = state[path]
        if isinstance(saved, bytes):
            value[...] = np.frombuffer(saved, value.dtype.newbyteorder("<")).reshape(value.shape)
        else:
            setattr(holder, name, saved)


def dumps(value: Any, shared: list[Any]) -> bytes:
    """A pickle that refers to the `shared` objects by their place in the list."""
    places = {id(item): place for place, item in enumerate(shared)}

    class Pickler(pickle.Pickler):
        def persistent_id(self, item: Any) -> int | None:
            return places.get(id(item))

    file = io.BytesIO()
    Pickler(file).dump(value)
    return file.getvalue()


def loads(content: bytes, shared: list[Any]) -> Any:
    """Runs code. It is only for resuming a run whose own policy file has been run already."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return shared[place]

    return Unpickler(io.BytesIO(content)).load()


def _walk(holder: object, prefix: str) -> Iterator[tuple[str, object, str, Any]]:
    for name, value in list(vars(holder).items()):
        if name in getattr(holder, "UNSAVED", ()):
            continue
        if isinstance(value, np.ndarray | memoryview):
            if (array := np.asarray(value)).flags.writeable:
                yield prefix + name, holder, name, array
        elif isinstance(value, int | float | np.number | np.bool_):
            yield prefix + name, holder, name, value
        elif is_plain_object(value):
            yield from _walk(value, f"{prefix}{name}.")


def is_plain_object(value: object) -> bool:
    """An instance of one of our classes or the user's, as opposed to a library's."""
    return hasattr(value, "__dict__") and is_ours(type(value).__module__)


def is_ours(module: str) -> bool:
    return module.startswith(("basestation.", "underlay.", "underlay_core.", MODULE_PREFIX))
