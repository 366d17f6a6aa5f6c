"""Translates calls of those functions of Python, `math` and NumPy that mean the same compiled.

NumPy's logarithms and powers are missing because they round differently from the C library's,
its sums of floats because they add in pairs, and its sorts because of how they order ties.
"""

import functools
import inspect
import math
from collections.abc import Callable

import numpy as np

from underlay.simulator.translation import scalars
from underlay.simulator.translation.kinds import (
    BOOL,
    FLOAT,
    INT,
    NUMBER,
    Array,
    Fixed,
    Kind,
    Scalar,
    Untranslatable,
    Value,
    joined,
)
from underlay.simulator.translation.lookups import lifted, sequence
from underlay.simulator.translation.unit import Unit

C_FUNCTIONS = ("sqrt", "log", "log2", "log10", "log1p", "exp", "expm1", "sin", "cos", "tanh")


class Calls:
    """Translates the calls of library functions at one place in the user's source.

    Each rule takes the same arguments as the function that it translates.
    """

    def __init__(self, unit: Unit, at: int) -> None:
        self._unit = unit
        self._at = at

    def of_function(self, function: object, arguments: list[Value]) -> Value:
        """Translate a call of `function`, or raise Untranslatable if there is no rule for it."""
        for known, rule in self._rules():
            if known is function:
                return _called(rule, arguments)
        if isinstance(function, np.ufunc) and function.__name__ in C_FUNCTIONS:
            raise Untranslatable(f"use math.{function.__name__} on each number")
        raise Untranslatable

    def of_array_method(self, name: str, arguments: list[Value]) -> Value:
        """Translate an array's method as NumPy's function of that name, with the array first."""
        if name not in ("argmax", "argmin", "max", "min", "sum", "any", "all", "copy"):
            raise Untranslatable
        return self.of_function(getattr(np, name), arguments)

    def _rules(self) -> list[tuple[object, Callable[..., Value]]]:
        """List each function that can be translated, with its rule."""
        bind, each = functools.partial, self._unit.apply
        return [
            (int, self._int),
            (float, self._float),
            (bool, lambda value: Value(scalars.truth(value), BOOL)),
            (abs, lambda value: each(self._abs, value)),
            (round, bind(self._whole, "np.rint")),
            (len, self._len),
            (min, bind(self._extreme, "lesser", "argmin")),
            (max, bind(self._extreme, "greater", "argmax")),
            *((one, self._sum) for one in (sum, np.sum)),
            *((one, bind(self._count, "(count({}) > 0)", BOOL)) for one in (any, np.any)),
            *((one, bind(self._count, "every({})", BOOL)) for one in (all, np.all)),
            (math.floor, bind(self._whole, "np.floor")),
            (math.ceil, bind(self._whole, "np.ceil")),
            (math.pow, self._pow),
            *((one, bind(_test, one.__name__)) for one in (math.isnan, math.isfinite, math.isinf)),
            *((getattr(math, name), bind(self._from_c, name)) for name in C_FUNCTIONS),
            (np.abs, lambda value: each(self._abs, value)),
            (np.sqrt, lambda value: each(self._numpy_sqrt, value)),
            (np.minimum, lambda one, other: each(bind(self._numpy_extreme, "lesser"), one, other)),
            (np.maximum, lambda one, other: each(bind(self._numpy_extreme, "greater"), one, other)),
            (np.where, self._where),
            (np.argmin, bind(self._position, "argmin")),
            (np.argmax, bind(self._position, "argmax")),
            (np.min, bind(self._entry_at, "argmin")),
            (np.max, bind(self._entry_at, "argmax")),
            (np.count_nonzero, bind(self._count, "count({})", INT)),
            (np.flatnonzero, bind(self._count, "nonzero({})", Array(INT))),
            (np.copy, lambda array: each(lambda entry: entry, _flat(array))),
            (np.full, self._full),
            (np.zeros, lambda size: Value(f"np.zeros({scalars.integer(size)})", Array(FLOAT))),
            (np.ones, lambda size: Value(f"np.ones({scalars.integer(size)})", Array(FLOAT))),
        ]

    def _full(self, size: Value, value: Value) -> Value:
        if not isinstance(value.kind, Scalar) or value.kind is NUMBER:
            raise Untranslatable
        code = f"np.full({scalars.integer(size)}, {value.code}, {value.kind.value})"
        return Value(code, Array(value.kind))

    def _int(self, value: Value) -> Value:
        value = scalars.number(value)
        return value if value.kind is INT else Value(f"truncated({value.code}, {self._at})", INT)

    def _float(self, value: Value) -> Value:
        if isinstance(value.kind, Fixed) and value.kind.thing in ("inf", "-inf", "nan"):
            return lifted(self._unit, float, value.kind.thing, float(value.kind.thing))
        return Value(scalars.rounded(value), FLOAT)

    def _abs(self, value: Value) -> Value:
        if value.kind is INT:
            return Value(f"magnitude({value.code}, {self._at})", INT)
        if value.kind not in (FLOAT, NUMBER):
            raise Untranslatable
        return Value(f"abs({value.code})", value.kind)

    def _whole(self, rounding: str, value: Value) -> Value:
        if value.kind is BOOL:
            raise Untranslatable
        return self._int(Value(f"{rounding}({scalars.exactly(value, self._at)})", FLOAT))

    def _len(self, value: Value) -> Value:
        value = sequence(self._unit, value)
        if not isinstance(value.kind, Array):
            raise Untranslatable
        return Value(f"len({value.code})", INT)

    def _extreme(self, of_two: str, of_array: str, first: Value, *others: Value) -> Value:
        if not others:
            return self._entry_at(of_array, sequence(self._unit, first))
        for other in others:
            first = scalars.extreme(of_two, first, other, self._at)
        return first

    def _numpy_extreme(self, which: str, one: Value, other: Value) -> Value:
        one, other = self._promoted(one, other)
        one, other = (Value(f"ordered({it.code}, {self._at})", it.kind) for it in (one, other))
        return scalars.extreme(which, one, other, self._at)

    def _numpy_sqrt(self, value: Value) -> Value:
        if value.kind is BOOL:  # NumPy would answer in half precision
            raise Untranslatable
        return self._from_c("sqrt", value)

    def _where(self, condition: Value, one: Value, other: Value) -> Value:
        def rule(condition: Value, one: Value, other: Value) -> Value:
            one, other = self._promoted(one, other)
            return Value(f"({one.code} if {scalars.truth(condition)} else {other.code})", one.kind)

        return self._unit.for_each([_flat(condition), one, other], rule)

    def _promoted(self, one: Value, other: Value) -> tuple[Value, Value]:
        """Bring two numbers to one kind as NumPy does: beside a float, everything is a float."""
        kind = joined(one.kind, other.kind)
        if FLOAT in (one.kind, other.kind):
            return Value(scalars.rounded(one), FLOAT), Value(scalars.rounded(other), FLOAT)
        if kind not in (INT, BOOL):
            raise Untranslatable("use float() on what may be an int or a float")
        return one, other

    def _position(self, which: str, array: Value) -> Value:
        return Value(f"{which}({self._numbers(array).code}, {self._at})", INT)

    def _entry_at(self, which: str, array: Value) -> Value:
        element = _element_of(array)
        if element is BOOL:
            raise Untranslatable
        return Value(f"at_{which}({array.code}, {self._at})", element)

    def _sum(self, array: Value) -> Value:
        if _element_of(array) is FLOAT:
            raise Untranslatable("add the floats up in a loop")
        return Value(f"total({self._numbers(array).code}, {self._at})", INT)

    def _count(self, template: str, kind: Kind, array: Value) -> Value:
        return Value(template.format(self._numbers(array).code), kind)

    def _numbers(self, array: Value) -> Value:
        """Turn an array of booleans into one of 0 and 1. An array of numbers stays as it is."""
        if _element_of(array) is BOOL:
            return self._unit.for_each([array], scalars.number)
        return array

    def _from_c(self, name: str, value: Value) -> Value:
        return Value(f"finite(c_{name}({scalars.rounded(value)}), {self._at})", FLOAT)

    def _pow(self, base: Value, exponent: Value) -> Value:
        return scalars.c_power(base, exponent, self._at)


def _test(name: str, value: Value) -> Value:
    return Value(f"np.{name}({scalars.rounded(value)})", BOOL)


def _flat(array: Value) -> Value:
    """Return a value unchanged, or refuse it if it is no array of one dimension."""
    _element_of(array)
    return array


def _element_of(array: Value) -> Scalar:
    """Return the kind of a flat array's entries, and refuse any other value."""
    if not isinstance(array.kind, Array) or array.kind.dimensions != 1:
        raise Untranslatable("give it a NumPy array of one dimension")
    return array.kind.element


def _called(rule: Callable[..., Value], arguments: list[Value]) -> Value:
    """Apply a rule, or refuse the call if it has the wrong number of arguments."""
    try:
        inspect.signature(rule).bind(*arguments)
    except TypeError:
        raise Untranslatable from None
    return rule(*arguments)
