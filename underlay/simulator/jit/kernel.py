"""Compiles a function of plain objects, or finds it in the cache."""

import contextlib
import fcntl
import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from underlay.simulator.jit import checked, copies, functions, objects
from underlay.simulator.jit.background import interruptibly
from underlay_core.program.logs import log

Kernel = Callable[..., Any]

_compiled: dict[str, Kernel] = {}


def compile_kernel(function: Any, arguments: tuple[object, ...], label: str) -> Kernel:
    """The kernel is good for these arguments for as long as their attributes keep their types."""
    signature = tuple(map(objects.type_of, arguments))
    classes = [kind for argument in signature for kind in objects.classes_in(argument)]
    methods = [method for kind in classes for method in functions.methods_of(kind).values()]
    key = functions.fingerprint([function, *methods], repr(signature) + _own_source())
    if key not in _compiled:
        _compiled[key] = interruptibly(lambda: _compile(function, key, signature, label))
    return _compiled[key]


def compile_function(function: Callable[..., Any], *examples: object) -> Kernel:
    """A function of arrays and numbers like these, which calls no other."""
    compiled: Kernel = numba.njit(function, cache=True)
    interruptibly(lambda: compiled(*examples))
    return compiled


def _compile(function: FunctionType, key: str, signature: tuple[Any, ...], label: str) -> Kernel:
    # Its own name gives each kernel its own cache files, so that two processes cannot mix them up.
    kernel = FunctionType(function.__code__, function.__globals__)
    kernel.__qualname__ = f"kernel_{key}"
    functions.register_helpers(kernel)
    try:
        dispatcher = numba.njit(kernel, cache=True, nogil=True, no_cfunc_wrapper=True)
    except RuntimeError:  # nowhere to write a cache
        dispatcher = numba.njit(kernel, nogil=True, no_cfunc_wrapper=True)
    with _turn_to_compile(dispatcher, label), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # The entry point, unlike the dispatcher, does not work out the types again at every call.
        entry: Kernel = dispatcher.compile(signature)
    return entry


@contextlib.contextmanager
def _turn_to_compile(dispatcher: Any, label: str) -> Iterator[None]:
    """Of the workers of a sweep, one compiles, and the others wait for its result in the cache."""
    name, folder = dispatcher.py_func.__qualname__, dispatcher.stats.cache_path
    with contextlib.ExitStack() as held:
        if folder:
            fcntl.flock(held.enter_context(Path(folder, f"{name}.lock").open("w")), fcntl.LOCK_EX)
        if not (folder and any(Path(folder).glob(f"*{name}*.nbc"))):
            log.info("compiling %s, once; it takes 10 to 20 s", label)
        yield


@functools.cache
def _own_source() -> str:
    return "".join(map(inspect.getsource, (objects, functions, copies, checked)))
