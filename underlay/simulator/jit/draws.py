"""Provides the random draws of translated policies, by Numba's support for NumPy's generators.

Each function gives what the generator's method of that name gives, and leaves the same state, or
it raises `Stopped`. It stops where NumPy raises an error, and where Numba's numbers are not
NumPy's. `source` holds the generator's addresses, and `at` is the place in the user's source.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic
from numba.np.random.random_methods import random_interval

from underlay.simulator.jit.checked import stop, subtract
from underlay.simulator.jit.kernel import Kernel
from underlay.simulator.translation.generators import addresses_of

_GENERATOR = numba.typeof(np.random.default_rng(0))
_ADDRESSES = ("state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double")


def _typed_generator(_: Any, source: Any) -> Any:
    """Give Numba the signature and the code that make a generator of its addresses.

    The generator draws from the state of NumPy's own object, so nothing has to be copied back.
    """

    def lower(context: Any, builder: Any, _: Any, values: Sequence[Any]) -> Any:
        words = context.make_array(source)(context, builder, values[0]).data
        kind = types.NumPyRandomBitGeneratorType("bit_generator")
        bits = context.make_helper(builder, kind)
        for at, name in enumerate(_ADDRESSES):
            setattr(bits, name, builder.load(builder.gep(words, [cgutils.intp_t(at)])))
        generator = context.make_helper(builder, _GENERATOR)
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()

    return _GENERATOR(source), lower


_generator = intrinsic(_typed_generator)


def _require_width(width: float, at: int) -> None:
    """Stop unless a scale or a range is finite and not negative. NumPy refuses even -0.0."""
    if np.signbit(width) or not width < math.inf:
        stop(at)


def random(source: Any, size: int, at: int) -> Any:
    """Draw floats between 0 and 1."""
    return _generator(source).random(size)


def uniform(source: Any, low: float, high: float, size: int, at: int) -> Any:
    """Draw floats between `low` and `high`."""
    _require_width(high - low, at)
    return _generator(source).uniform(low, high, size)


def standard_normal(source: Any, size: int, at: int) -> Any:
    """Draw from the normal distribution with mean 0 and deviation 1."""
    return _generator(source).standard_normal(size)


def normal(source: Any, loc: float, scale: float, size: int, at: int) -> Any:
    """Draw from the normal distribution with mean `loc` and deviation `scale`."""
    _require_width(scale, at)
    return _generator(source).normal(loc, scale, size)


def exponential(source: Any, scale: float, size: int, at: int) -> Any:
    """Draw from the exponential distribution with mean `scale`."""
    _require_width(scale, at)
    return _generator(source).exponential(scale, size)


def poisson(source: Any, lam: float, size: int, at: int) -> Any:
    """Draw Poisson counts. From a mean of 10, Numba now and then keeps one that NumPy rejects."""
    if not 0 <= lam < 10:
        stop(at)
    return _generator(source).poisson(lam, size)


def integers(source: Any, low: int, high: int, size: int, at: int) -> Any:
    """Draw ints from `low` to below `high`. Among more than 2**32, Numba's are not NumPy's."""
    if not 0 < subtract(high, low, at) <= 2**32:
        stop(at)
    return _generator(source).integers(low, high, size)


def choice(source: Any, count: int, chances: Any, size: int, at: int) -> Any:
    """Draw ints below `count` with these chances. Numba has no `choice`, so this does as NumPy."""
    sums, total = np.empty(len(chances)), 0.0
    for index in range(len(chances)):
        if chances[index] < 0:
            stop(at)
        total += chances[index]
        sums[index] = total
    if len(chances) != count or not abs(total - 1) < 1e-8:  # a little stricter than NumPy
        stop(at)
    chosen = np.zeros(size, np.int64)
    for index in range(size):
        drawn = _generator(source).random()
        while sums[chosen[index]] / total <= drawn:
            chosen[index] += 1
    return chosen


def shuffle(source: Any, array: Any, at: int) -> None:
    """Shuffle a flat array in place. Numba's own does the same, but takes seconds to compile."""
    for last in range(len(array) - 1, 0, -1):
        other = np.int64(random_interval(_generator(source).bit_generator, last))
        array[last], array[other] = array[other], array[last]


def permutation(source: Any, count: int, at: int) -> Any:
    """Return the ints below `count` in a random order."""
    order = np.arange(count)
    shuffle(source, order, at)
    return order


# Enough draws to reach the tails, which the normal and the exponential work out in another way.
_MANY = 50_000
_TRIALS: dict[str, dict[str, Any]] = {
    "random": {"size": _MANY},
    "uniform": {"low": -0.3, "high": 1.9, "size": _MANY},
    "standard_normal": {"size": _MANY},
    "normal": {"loc": 0.3, "scale": 1.7, "size": _MANY},
    "exponential": {"scale": 1.7, "size": _MANY},
    "poisson": {"lam": 3.7, "size": _MANY},
    "integers": {"low": -5, "high": 3 * 2**30, "size": _MANY},
    "choice": {"a": 3, "p": np.array([0.2, 0.1, 0.7]), "size": _MANY},
    "permutation": {"x": _MANY},
}


@functools.cache
def agrees_with_numpy(name: str) -> bool:
    """Try one of the draws here against NumPy's, and say whether it gives the same numbers.

    NumPy may change a method in any release, and on some processors it rounds differently.
    """
    if name == "shuffle":
        return agrees_with_numpy("permutation")
    ours, theirs = np.random.default_rng(0), np.random.default_rng(0)
    arguments = (addresses_of(ours.bit_generator), *_TRIALS[name].values(), 0)
    drawn = Kernel(globals()[name], *arguments).compile()(*arguments)
    expected = getattr(theirs, name)(**_TRIALS[name])
    return (
        np.array_equal(drawn, expected) and ours.bit_generator.state == theirs.bit_generator.state
    )
