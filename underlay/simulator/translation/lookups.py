"""Looks up attributes and items of what is known ahead: the policy, its parts and modules."""

import inspect
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from basestation.interface import Slot
from underlay.simulator.translation.kinds import (
    Fixed,
    Method,
    Scalar,
    Untranslatable,
    Value,
    Widen,
    fixed,
    joined,
)
from underlay.simulator.translation.unit import Field, Unit, kind_of

_MISSING = object()
_WRITTEN_IN_PYTHON = 1 << 9  # among a class's flags
_READ_HOOKS = ("__getattribute__", "__getattr__")
_STORED = (MemberDescriptorType, type(Field.name))  # of __slots__, and of a named tuple


def lifted(unit: Unit, holder: object, key: object, thing: Any) -> Value:
    """Turn `thing`, which `holder` has under `key`, into a value of the translation."""
    if field := unit.field(holder, key, thing):
        return Value(f"state.{field.name}", field.kind)
    if isinstance(thing, MethodType) and isinstance(thing.__func__, FunctionType):
        return Value("None", Method(thing.__func__, Fixed(thing.__self__)))
    return fixed(thing)


def getter_of(owner: object, name: str) -> Method | None:
    """Return the function behind a property, or None if the attribute is no property."""
    found = _stored(owner, name)
    if type(found) is not property or isinstance(owner, type | super):
        return None
    if not isinstance(found.fget, FunctionType):
        raise Untranslatable
    return Method(found.fget, Fixed(owner))


def attribute(unit: Unit, owner: object, name: str) -> Value:
    """Translate the reading of an attribute.

    Only methods and what is simply stored are allowed. Anything computed might have another value
    the next time.
    """
    if isinstance(owner, ModuleType):
        if name not in vars(owner):
            raise Untranslatable
        return lifted(unit, vars(owner), name, vars(owner)[name])
    found = _stored(owner, name)
    is_plain = not hasattr(type(found), "__get__") or isinstance(found, _STORED)
    is_method = isinstance(found, FunctionType | staticmethod | classmethod | MethodType)
    if not (is_method or (is_plain and not isinstance(owner, super))):
        raise Untranslatable
    if (thing := getattr(owner, name, _MISSING)) is _MISSING:
        raise Untranslatable(f"set {name} in __init__")
    return lifted(unit, owner, name, thing)


def takes_back(owner: object, name: str) -> bool:
    """Say whether assigning to an attribute does no more than store the value."""
    is_plain = not isinstance(owner, type | ModuleType | super | tuple | Slot)
    is_ours = isinstance(owner, SimpleNamespace) or bool(type(owner).__flags__ & _WRITTEN_IN_PYTHON)
    return is_plain and is_ours and not (getter_of(owner, name) or _has_hook(owner, "__setattr__"))


def assignable(unit: Unit, owner: object, name: str, value: Value) -> Value:
    """Return the attribute as a place for `value`, and note that it changes.

    Raise Widen if the attribute must first be made to hold both ints and floats.
    """
    if not takes_back(owner, name):
        raise Untranslatable("keep what changes in plain attributes of self")
    held = attribute(unit, owner, name)
    if not isinstance(held.kind, Scalar):
        raise Untranslatable(f"change an array in place, as {name}[:] = ...")
    if joined(held.kind, value.kind) is not held.kind:
        unit.widened.add((id(owner), name))
        raise Widen
    field = unit.fields[id(owner), name]
    if all(one.name != field.name for one in unit.assigned):
        unit.assigned.append(field)
    return held


def entry(unit: Unit, table: dict[Any, Any], key: Value, default: Value | None = None) -> Value:
    """Translate the reading of a dictionary such as `network.options`, by a key known ahead."""
    if not (isinstance(key.kind, Fixed) and type(key.kind.thing) is str):
        raise Untranslatable("use a NumPy array in place of the dictionary")
    name = key.kind.thing
    if name in table:
        return lifted(unit, table, name, table[name])
    if default is None:
        raise Untranslatable(f"set {name!r}")
    return default


def sequence(unit: Unit, value: Value) -> Value:
    """Turn a list or tuple of like numbers into a read-only array. An array stays as it is."""
    if not isinstance(value.kind, Fixed):
        return value
    items: Any = value.kind.thing
    kinds = set(map(kind_of, items)) if type(items) in (list, tuple) else set()
    if len(kinds) != 1 or not isinstance(kinds.pop(), Scalar):
        raise Untranslatable("use a NumPy array there")
    array = np.array(items)
    array.flags.writeable = False
    return lifted(unit, items, None, array)


def _stored(owner: object, name: str) -> Any:
    """Return what an object or its class stores under a name, without running any of its code."""
    if isinstance(owner, ModuleType):
        return None
    if isinstance(owner, super):
        order = owner.__self_class__.__mro__  # type: ignore[attr-defined]
        later = order[order.index(owner.__thisclass__) + 1 :]  # type: ignore[attr-defined]
        return next((vars(kind)[name] for kind in later if name in vars(kind)), None)
    if name.startswith("__"):
        raise Untranslatable("rename it, with one underscore")
    if any(_has_hook(owner, hook) for hook in _READ_HOOKS):
        raise Untranslatable
    found = inspect.getattr_static(owner, name, _MISSING)
    if found is _MISSING:
        raise Untranslatable(f"set {name} in __init__")
    return found


def _has_hook(owner: object, name: str) -> bool:
    return isinstance(inspect.getattr_static(type(owner), name, None), FunctionType)
