"""Compiles a function of plain objects, or finds it in the cache."""

import contextlib
import fcntl
import functools
import inspect
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, cast

import numba
import numpy as np

from underlay.simulator.jit import checked, copies, functions, objects, pinning
from underlay.simulator.jit.background import interruptibly
from underlay_core.program.logs import log

Kernel = Callable[..., Any]

_compiled: dict[str, Kernel] = {}


def compile_kernel(function: Any, arguments: tuple[object, ...], label: str) -> Kernel:
    """The kernel is good for these arguments for as long as their attributes keep their types."""
    return _kernel_for(function, tuple(map(objects.type_of, arguments)), label)


class Pinned:
    """Objects of one type that stay in compiled form, and a function that takes them as a list.

    Their arrays stay shared with Python. Their numbers are the compiled code's own from `put`
    until `fetch`. After replacing one of an object's arrays, `put` it again.
    """

    def __init__(
        self, function: Any, like: object, count: int, arguments: tuple[object, ...], label: str
    ) -> None:
        kind = objects.type_of(like)
        listed, types = pinning.PinnedType(kind), list(map(objects.type_of, (0, True, *arguments)))
        self._items = [like] * count  # which keeps their arrays alive
        self._memory = np.zeros(count * pinning.size_of(kind), np.uint8)
        self._address = self._memory.ctypes.data
        self.call = functools.partial(
            _kernel_for(function, (listed, *types[2:]), label), self._address
        )
        self._transfer = _kernel_for(pinning.transfer, (listed, types[0], kind, types[1]), "")

    def put(self, at: int, item: object) -> None:
        self._items[at] = item
        self._transfer(self._address, at, item, True)

    def fetch(self, at: int) -> None:
        self._transfer(self._address, at, self._items[at], False)


def _kernel_for(function: Any, signature: tuple[Any, ...], label: str) -> Kernel:
    kinds = (one.kind if isinstance(one, pinning.PinnedType) else one for one in signature)
    classes = [found for kind in kinds for found in objects.classes_in(kind)]
    methods = [method for kind in classes for method in functions.methods_of(kind).values()]
    key = functions.fingerprint([function, *methods], repr(signature) + _own_source())
    if key not in _compiled:
        _skip_blas()
        _compiled[key] = interruptibly(lambda: _compile(function, key, signature, label))
    return _compiled[key]


def _skip_blas() -> None:
    """Numba looks for SciPy's BLAS as it starts, which takes longer than a short simulation."""
    if "scipy.linalg" not in sys.modules:
        sys.modules["scipy.linalg"] = cast(Any, None)
        try:
            import numba.np.arraymath  # noqa: F401
        finally:
            del sys.modules["scipy.linalg"]


def _compile(function: FunctionType, key: str, signature: tuple[Any, ...], label: str) -> Kernel:
    # Its own name gives each kernel its own cache files, so that two processes cannot mix them up.
    kernel = FunctionType(function.__code__, function.__globals__)
    kernel.__qualname__ = f"kernel_{key}"
    functions.register_helpers(kernel)
    options = {"nogil": True, "no_cfunc_wrapper": True}
    with warnings.catch_warnings(action="ignore"):
        with contextlib.suppress(RuntimeError, OSError):  # nowhere to keep a cache, or no room
            return _through_cache(
                lambda: numba.njit(kernel, cache=True, **options), signature, label
            )
        entry: Kernel = numba.njit(kernel, **options).compile(signature)
    return entry


def _through_cache(make: Callable[[], Any], signature: tuple[Any, ...], label: str) -> Kernel:
    """The entry point, unlike its dispatcher, does not work out the types again at every call."""
    dispatcher = make()
    name, folder = dispatcher.py_func.__qualname__, Path(dispatcher.stats.cache_path)
    # Of the workers of a sweep, one compiles, and the others wait for its result in the cache.
    with (folder / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        cached = list(folder.glob(f"*{name}*.nb[ic]"))
        if any(file.suffix == ".nbc" for file in cached):
            try:
                return cast(Kernel, dispatcher.compile(signature))
            except Exception:  # whatever unpickling half a file raises
                log.info("the compiled code in %s is damaged", folder)
        for file in cached:
            file.unlink(missing_ok=True)
        if label:
            log.info("compiling %s, once; it takes up to 20 s", label)
        return cast(Kernel, make().compile(signature))


@functools.cache
def _own_source() -> str:
    return "".join(map(inspect.getsource, (objects, functions, copies, checked, pinning)))
