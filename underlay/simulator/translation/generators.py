"""Translates draws from a NumPy generator, into calls of the functions of `jit/draws.py`.

`binomial` is missing because Numba's numbers are not NumPy's when the chance is small.
"""

import ctypes
import inspect
from collections.abc import Callable

import numpy as np

from underlay.simulator.translation import scalars
from underlay.simulator.translation.kinds import (
    BOOL,
    FLOAT,
    INT,
    NONE,
    Array,
    Scalar,
    Untranslatable,
    Value,
    fixed,
    is_known_ahead,
)
from underlay.simulator.translation.lookups import lifted, sequence
from underlay.simulator.translation.unit import Unit
from underlay_core.arrays import Ints

_BIT_GENERATORS = (
    np.random.PCG64,
    np.random.PCG64DXSM,
    np.random.MT19937,
    np.random.Philox,
    np.random.SFC64,
)
_ZERO, _ONE, _FALSE, _OMITTED = Value("0", INT), Value("1", INT), Value("False", BOOL), fixed(None)


def addresses_of(bits: np.random.BitGenerator) -> Ints:
    """Return the addresses of a bit generator's state, and of the three functions that draw.

    They reach compiled code as data, because the next process that loads the code has others.
    """
    shown = bits.ctypes
    pointers = (shown.state, shown.next_uint64, shown.next_uint32, shown.next_double)
    addresses = np.array([ctypes.cast(one, ctypes.c_void_p).value for one in pointers], np.int64)
    addresses.flags.writeable = False
    return addresses


def draw(
    unit: Unit, generator: np.random.Generator, name: str, given: dict[int | str, Value], at: int
) -> Value:
    """Translate a call of a generator's method. `given` has the arguments by position or keyword.

    The draw becomes a function of its own, like one of the user's. So each argument is evaluated
    once and in the order written, which matters if the arguments draw too.
    """
    bits = generator.bit_generator
    if type(generator) is not np.random.Generator or type(bits) not in _BIT_GENERATORS:
        raise Untranslatable("make the generator with np.random.default_rng")
    if name.startswith("_") or name not in vars(_Methods):
        raise Untranslatable
    if bits not in unit.bit_generators:
        unit.bit_generators.append(bits)
    source = lifted(unit, bits, "addresses", addresses_of(bits)).code
    rule: Callable[..., Value] = getattr(_Methods(unit, source, at), name)

    passed, positional, keywords = {"state": "state"}, [], {}
    for key, value in given.items():
        if not is_known_ahead(value.kind):
            passed[f"given_{key}"] = value.code
            value = Value(f"given_{key}", value.kind)
        if isinstance(key, int):
            positional.append(value)
        else:
            keywords[key] = value
    try:
        inspect.signature(rule).bind(*positional, **keywords)
    except TypeError:
        raise Untranslatable from None
    result = rule(*positional, **keywords)
    function = unit.define(list(passed), [f"return {result.code}"])
    return Value(f"{function}({', '.join(passed.values())})", result.kind)


class _Methods:
    """Has a rule for each method that can be translated, with the parameters that NumPy's has."""

    def __init__(self, unit: Unit, source: str, at: int) -> None:
        self._unit, self._source, self._at = unit, source, at

    def random(self, size: Value = _OMITTED) -> Value:
        return self._sized("random", [], size, FLOAT)

    def uniform(self, low: Value = _ZERO, high: Value = _ONE, size: Value = _OMITTED) -> Value:
        return self._sized("uniform", _floats(low, high), size, FLOAT)

    def standard_normal(self, size: Value = _OMITTED) -> Value:
        return self._sized("standard_normal", [], size, FLOAT)

    def normal(self, loc: Value = _ZERO, scale: Value = _ONE, size: Value = _OMITTED) -> Value:
        return self._sized("normal", _floats(loc, scale), size, FLOAT)

    def exponential(self, scale: Value = _ONE, size: Value = _OMITTED) -> Value:
        return self._sized("exponential", _floats(scale), size, FLOAT)

    def poisson(self, lam: Value = _ONE, size: Value = _OMITTED) -> Value:
        return self._sized("poisson", _floats(lam), size, INT)

    def integers(
        self,
        low: Value,
        high: Value = _OMITTED,
        size: Value = _OMITTED,
        *,
        endpoint: Value = _FALSE,
    ) -> Value:
        if high.kind == NONE:
            low, high = _ZERO, low
        end = f"add({scalars.integer(high)}, 1 if {scalars.truth(endpoint)} else 0, {self._at})"
        return self._sized("integers", [scalars.integer(low), end], size, INT)

    def choice(self, a: Value, size: Value = _OMITTED, *, p: Value = _OMITTED) -> Value:
        if a.kind is not INT:
            return self._among(a, lambda count: self.choice(count, size, p=p))
        if p.kind == NONE:
            return self.integers(a, size=size)
        chances, kind = self._flat(p)
        if kind.element is not FLOAT:
            raise Untranslatable("give the chances as floats")
        return self._sized("choice", [a.code, chances], size, INT)

    def permutation(self, x: Value) -> Value:
        if x.kind is not INT:
            return self._among(x, self.permutation)
        return Value(self._call("permutation", [x.code]), Array(INT))

    def shuffle(self, x: Value) -> Value:
        array, kind = self._flat(x)
        if not kind.writable:
            raise Untranslatable("shuffle only NumPy arrays of your own")
        return Value(self._call("shuffle", [array]), NONE)

    def _among(self, items: Value, rule: Callable[[Value], Value]) -> Value:
        """Translate a draw of an array's entries, by a rule that draws their indexes."""
        array, kind = self._flat(items)
        indexes = rule(Value(f"len({array})", INT))
        if indexes.kind is INT:
            return Value(f"{array}[{indexes.code}]", kind.element)
        return Value(f"{array}[{indexes.code}]", Array(kind.element))

    def _flat(self, items: Value) -> tuple[str, Array]:
        """Return the code and kind of a flat array or a list, and refuse any other value."""
        code, kind = sequence(self._unit, items)
        if not isinstance(kind, Array) or kind.dimensions != 1:
            raise Untranslatable("give it a NumPy array of one dimension")
        return code, kind

    def _sized(self, name: str, arguments: list[str], size: Value, element: Scalar) -> Value:
        """Translate a draw of `size` numbers, or of a single one if there is no size."""
        if size.kind == NONE:
            return Value(f"{self._call(name, [*arguments, '1'])}[0]", element)
        return Value(self._call(name, [*arguments, scalars.integer(size)]), Array(element))

    def _call(self, name: str, arguments: list[str]) -> str:
        self._unit.draws.setdefault(name, self._at)
        return f"draws.{name}({', '.join([self._source, *arguments, str(self._at)])})"


def _floats(*parameters: Value) -> list[str]:
    """Return the code of a distribution's parameters, as floats."""
    if not all(isinstance(one.kind, Scalar) for one in parameters):
        raise Untranslatable("give it single numbers, and scale or shift what it draws")
    return [scalars.rounded(one) for one in parameters]
