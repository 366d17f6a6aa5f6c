"""A user's policy as a pickle."""

import io
import pickle
from typing import Any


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
