"""Compiles `World.run` for one policy, or finds it in the cache."""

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

from basestation.scheduler import Scheduler
from underlay.simulator import checked, copies, functions, objects
from underlay.simulator.background import interruptibly
from underlay.simulator.world import World
from underlay_core.logs import log

Kernel = Callable[[World, Scheduler, int], None]

_compiled: dict[str, Kernel] = {}


def compile_kernel(world: World, scheduler: Scheduler, policy: str) -> Kernel:
    """The kernel is good for these objects for as long as their attributes keep their types."""
    signature = (objects.type_of(world), objects.type_of(scheduler), numba.int64)
    classes = [kind for argument in signature for kind in objects.classes_in(argument)]
    methods = [method for kind in classes for method in functions.methods_of(kind).values()]
    key = functions.fingerprint(methods, repr(signature) + _own_source())
    if key not in _compiled:
        _compiled[key] = interruptibly(lambda: _compile(key, signature, policy))
    return _compiled[key]


def _compile(key: str, signature: tuple[Any, ...], policy: str) -> Kernel:
    # Its own name gives each kernel its own cache files, so that two processes cannot mix them up.
    kernel = FunctionType(World.run.__code__, World.run.__globals__)
    kernel.__qualname__ = f"kernel_{key}"
    functions.register_helpers(kernel)
    try:
        dispatcher = numba.njit(kernel, cache=True, nogil=True, no_cfunc_wrapper=True)
    except RuntimeError:  # nowhere to write a cache
        dispatcher = numba.njit(kernel, nogil=True, no_cfunc_wrapper=True)
    with _turn_to_compile(dispatcher, policy), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # The entry point, unlike the dispatcher, does not work out the types again at every call.
        entry: Kernel = dispatcher.compile(signature)
    return entry


@contextlib.contextmanager
def _turn_to_compile(dispatcher: Any, policy: str) -> Iterator[None]:
    """Of the workers of a sweep, one compiles, and the others wait for its result in the cache."""
    name, folder = dispatcher.py_func.__qualname__, dispatcher.stats.cache_path
    with contextlib.ExitStack() as held:
        if folder:
            fcntl.flock(held.enter_context(Path(folder, f"{name}.lock").open("w")), fcntl.LOCK_EX)
        if not (folder and any(Path(folder).glob(f"*{name}*.nbc"))):
            log.info("compiling the simulator for %s, once; it takes 10 to 20 s", policy)
        yield


@functools.cache
def _own_source() -> str:
    return "".join(map(inspect.getsource, (objects, functions, copies, checked)))
