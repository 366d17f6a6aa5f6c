"""Finds the plain functions that compiled code reaches, and fingerprints them for the cache."""

import hashlib
import inspect
import pickle
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

from numba.extending import register_jitable

from underlay.simulator.jit import rows
from underlay.simulator.jit.inner import InnerCompiler
from underlay.simulator.translation.definitions import code_objects

TRANSLATED_PREFIX = "underlay.translated_"

# Copying these into their callers would only make compiling slower.
_RARELY_CALLED = (
    "sample",
    "_end_warmup",
    "_thin",
    "catch_up",
    "expire",
    "stamp",
    "stop",
    "best",
    "_place",
    "_net_relief",
    "_price_losses",
)

_registered: set[object] = set(rows.OVERLOADED)


def compile_options(function: FunctionType) -> dict[str, Any]:
    """Return Numba's options for a function that only compiled code calls.

    A user's code gets bounds checks, so that a wrong index is an error and damages no memory.
    """
    return {
        "boundscheck": function.__module__.startswith(TRANSLATED_PREFIX),
        "forceinline": function.__name__ not in _RARELY_CALLED,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "pipeline_class": InnerCompiler,
    }


def methods_of(kind: type) -> dict[str, FunctionType]:
    """Return a class's methods by name, except `__init__` and its kin, which run as Python."""
    found = {name: inspect.getattr_static(kind, name) for name in dir(kind) if name[:2] != "__"}
    return {name: method for name, method in found.items() if isinstance(method, FunctionType)}


def register_helpers(function: FunctionType) -> None:
    """Let compiled code call the functions of ours, or of the user's, that this one calls."""
    for _, value in _globals_used(function):
        if is_helper(value) and value not in _registered:
            _registered.add(value)
            register_jitable(**compile_options(value))(value)
            register_helpers(value)


def reachable(functions: Iterable[FunctionType]) -> list[FunctionType]:
    """List these functions, and all the helpers that they call directly or indirectly."""
    found = list(dict.fromkeys(functions))
    for function in found:
        found += [v for _, v in _globals_used(function) if is_helper(v) and v not in found]
    return found


def fingerprint(functions: Iterable[FunctionType], signature: str) -> str:
    """Hash all the code that these functions reach, with the constants that it uses.

    This names a kernel in the cache. Numba alone would notice a change in only one file.
    """
    digest = hashlib.sha256(signature.encode())
    for function in reachable(functions):
        digest.update(repr((function.__qualname__, function.__defaults__)).encode())
        for code in code_objects(function.__code__):
            constants = [c for c in code.co_consts if not isinstance(c, CodeType)]
            digest.update(code.co_code + repr((code.co_names, constants)).encode())
        for name, value in _globals_used(function):
            if not callable(value) and not isinstance(value, ModuleType):
                digest.update(name.encode() + _contents(value))
    return digest.hexdigest()[:16]


def _contents(value: Any) -> bytes:
    try:
        return pickle.dumps(value)
    except Exception:  # then Numba cannot freeze it either
        return b""


def is_ours(module: str) -> bool:
    """Say whether a module is part of Underlay. A translated policy's module counts as such."""
    return module.startswith(("basestation.", "underlay.", "underlay_core."))


def is_helper(value: Any) -> bool:
    """Say whether a value is a plain function of ours, which compiled code may call."""
    return isinstance(value, FunctionType) and is_ours(value.__module__)


def _globals_used(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """Yield the name and value of everything that a function reads from outside itself.

    That includes what it takes from a module, as in `settings.GAIN`, or from an enclosing function.
    """
    names = [name for code in code_objects(function.__code__) for name in code.co_names]
    for name in names:
        if name in function.__globals__:
            value = function.__globals__[name]
            yield name, value
            if isinstance(value, ModuleType):
                yield from ((key, vars(value)[key]) for key in names if key in vars(value))
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        yield name, cell.cell_contents
