"""Pickles a user's policy, without copying the objects that it shares with the run."""

import io
import pickle
from typing import Any


def dumps(value: Any, shared: list[Any]) -> bytes:
    """Pickle a value, and store each of the `shared` objects as its place in that list."""
    places = {id(item): place for place, item in enumerate(shared)}

    class Pickler(pickle.Pickler):
        """Writes a place in `shared` instead of the object."""

        def persistent_id(self, item: Any) -> int | None:
            return places.get(id(item))

    file = io.BytesIO()
    Pickler(file).dump(value)
    return file.getvalue()


def loads(content: bytes, shared: list[Any]) -> Any:
    """Unpickle what `dumps` made, with the objects of `shared` in their places.

    Unpickling can run any code. Use it only to resume a run whose own policy file has been run
    already.
    """

    class Unpickler(pickle.Unpickler):
        """Looks a stored place up in `shared`."""

        def persistent_load(self, place: int) -> Any:
            return shared[place]

    return Unpickler(io.BytesIO(content)).load()
