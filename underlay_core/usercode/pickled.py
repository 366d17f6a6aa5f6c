"""A class that has no file, as in a notebook, turned into a policy file and a pickle beside it."""

import contextlib
import functools
import hashlib
import io
import linecache
import marshal
import pickle
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import CodeType
from typing import Any

from underlay_core.errors import InputError
from underlay_core.usercode.code import PICKLED_CLASS, pickled_sources
from underlay_core.usercode.program import is_users

_PICKLE = "class.pickle"
_FILE = """\
# A class that was passed in Python. Its pickle needs the same Python and libraries.

from underlay_core.usercode.pickled import load

__files__ = ["{pickle}"]

{name} = load(__file__, "{python}")
"""
_PYTHON = "{}.{}".format(*sys.version_info)


def reference_to(kind: type) -> str:
    """As `file.py:Name`. The class is taken as it is now, with the variables that it uses."""
    try:
        content = _dumps(kind)
    except Exception as error:  # whatever its variables raise
        raise InputError(
            f"the class {kind.__name__} cannot be sent to other processes: {error}. "
            "Make that object in __init__, or put the class in a file."
        ) from None
    name = kind.__name__ if kind.__name__.isidentifier() else "Policy"
    folder = Path(_scratch().name, hashlib.sha256(content).hexdigest()[:16])
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _PICKLE).write_bytes(content)
    source = _FILE.format(python=_PYTHON, pickle=_PICKLE, name=name)
    (folder / PICKLED_CLASS).write_text(source, encoding="utf-8")
    return f"{folder}/{PICKLED_CLASS}:{name}"


def load(file: str, python: str) -> Any:
    """Run folders call this by name."""
    if python != _PYTHON:
        raise InputError(f"this class was stored under Python {python}, and runs only there")
    with Path(file).with_name(_PICKLE).open("rb") as stream:
        kind, sources = pickle.load(stream), pickle.load(stream)
    for name, lines in sources.items():  # for the compiler, and for errors to name a line
        linecache.cache[name] = (sum(map(len, lines)), None, lines, name)
    pickled_sources.update(sources)
    return kind


@functools.cache
def _scratch() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="underlay-classes-")


def _dumps(kind: type) -> bytes:
    import cloudpickle

    sources: dict[str, list[str]] = {}

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, CodeType):  # cloudpickle would drop the name of its file
                sources[item.co_filename] = linecache.getlines(item.co_filename)
                return marshal.loads, (marshal.dumps(item, 2),)
            reduced = super().reducer_override(item)
            if isinstance(item, type) and reduced is not NotImplemented:
                return _untracked(*reduced)
            return reduced

    stream = io.BytesIO()
    with _own_modules_by_value(cloudpickle):
        Pickler(stream).dump(kind)
    pickle.dump(sources, stream)
    return stream.getvalue()


def _untracked(make: Any, arguments: tuple[Any, ...], *rest: Any) -> tuple[Any, ...]:
    """By its id, cloudpickle would load the copy into the notebook's own class, and so tie that
    one's methods to the variables as they were."""
    if make.__name__.startswith("_make_skeleton"):
        arguments = (*arguments[:-2], None, arguments[-1])
    return make, arguments, *rest


@contextlib.contextmanager
def _own_modules_by_value(cloudpickle: Any) -> Iterator[None]:
    """A node or a worker could not import them."""
    known = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if name not in known and is_users(module) and module.__name__ == name
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
