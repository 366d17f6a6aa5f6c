"""Provides the operations that translated policies call.

Each gives the answer that Python would give, or raises `Stopped`. The parameter `at` is the number
of the place in the user's source that is then reported.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from underlay.simulator.translation.library import C_FUNCTIONS

_EXACT = 2**53  # up to here, every integer is a float


class Stopped(Exception):
    """Ends compiled code where it might differ from Python. Its argument is the place."""


def _overflowing(instruction: str) -> Any:
    """Make a function of an LLVM instruction, which returns a result and whether it overflowed."""

    def typed(context: Any, left: Any, right: Any) -> Any:
        def lowered(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pair = getattr(builder, instruction)(*arguments)
            parts = [builder.extract_value(pair, at) for at in range(2)]
            return context.make_tuple(builder, signature.return_type, parts)

        return types.Tuple((types.int64, types.boolean))(types.int64, types.int64), lowered

    return intrinsic(typed)


def _from_c(name: str) -> Any:
    """Make a function that calls the C library's, as Python does.

    LLVM must not recognise the call, or it would turn pow(x, 2) into x·x, and so on.
    """

    def lowered(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * len(arguments))
        call = builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)
        set.add(call.attributes, "nobuiltin")  # which llvmlite's own `add` does not know
        return call

    def of_one(context: Any, value: Any) -> Any:
        return types.float64(types.float64), lowered

    def of_two(context: Any, base: Any, exponent: Any) -> Any:
        return types.float64(types.float64, types.float64), lowered

    return intrinsic(of_two if name == "pow" else of_one)


FROM_C = {f"c_{name}": _from_c(name) for name in (*C_FUNCTIONS, "pow")}
_add, _subtract, _multiply = (_overflowing(f"s{op}_with_overflow") for op in ("add", "sub", "mul"))


def stop(at: int) -> None:
    """Leave the compiled code, so that Python runs this stretch of slots."""
    raise Stopped(at)


def _unless_wrong(outcome: tuple[int, bool], at: int) -> int:
    if outcome[1]:
        stop(at)
    return outcome[0]


# Integers


def add(left: int, right: int, at: int) -> int:
    """Add two ints, or stop if the sum needs more than 64 bits."""
    return _unless_wrong(_add(left, right), at)


def subtract(left: int, right: int, at: int) -> int:
    """Subtract two ints, or stop if the difference needs more than 64 bits."""
    return _unless_wrong(_subtract(left, right), at)


def multiply(left: int, right: int, at: int) -> int:
    """Multiply two ints, or stop if the product needs more than 64 bits."""
    return _unless_wrong(_multiply(left, right), at)


def magnitude(value: int, at: int) -> int:
    """Return the absolute value of an int, or stop if it needs more than 64 bits."""
    return subtract(0, value, at) if value < 0 else value


def floor_divide(left: int, right: int, at: int) -> int:
    """Return `left // right`, or stop on a division by zero or an overflow."""
    if right == 0:
        stop(at)
    return subtract(0, left, at) if right == -1 else left // right


def remainder(left: int, right: int, at: int) -> int:
    """Return `left % right`, or stop on a division by zero."""
    if right == 0:
        stop(at)
    return 0 if right == -1 else left % right


def power(base: int, exponent: int, at: int) -> int:
    """Raise an int to a power by repeated squaring. Stop on a negative exponent or an overflow."""
    if exponent < 0:
        stop(at)
    result = 1
    while exponent:
        if exponent & 1:
            result = multiply(result, base, at)
        exponent >>= 1
        if exponent:
            base = multiply(base, base, at)
    return result


def shift_left(value: int, bits: int, at: int) -> int:
    """Return `value << bits`, or stop if `bits` is out of range or the result overflows."""
    if not 0 <= bits < 63:
        stop(at)
    return multiply(value, 1 << bits, at)


def shift_right(value: int, bits: int, at: int) -> int:
    """Return `value >> bits`, or stop if `bits` is out of range."""
    if not 0 <= bits < 64:
        stop(at)
    return value >> bits


def modest(value: int, at: int) -> int:
    """Return an int unchanged, or stop if a float might not hold it exactly."""
    if not -_EXACT <= value <= _EXACT:
        stop(at)
    return value


def exact(value: int, at: int) -> float:
    """Convert an int to a float, or stop if that might round it."""
    return float(modest(value, at))


# Floats


def small(value: float, at: int) -> float:
    """Return a float unchanged, or stop if it may be a rounded int that Python holds exactly."""
    if _EXACT <= abs(value) < math.inf:
        stop(at)
    return value


def finite(value: float, at: int) -> float:
    """Return a float unchanged, or stop on an infinity or a NaN, for which Python may raise."""
    if not abs(value) < math.inf:
        stop(at)
    return value


def ordered(value: Any, at: int) -> Any:
    """Return a number unchanged, or stop on a NaN, which Python and NumPy order differently."""
    if value != value:
        stop(at)
    return value


def truncated(value: float, at: int) -> int:
    """Cut a float down to an int, or stop if it does not fit in 64 bits."""
    if not abs(value) < 2.0**63:
        stop(at)
    return int(value)


def divide(left: float, right: float, at: int) -> float:
    """Divide two floats, or stop on a zero, for which Python's floats raise and NumPy's do not."""
    if right == 0:
        stop(at)
    return left / right


def floor_divide_floats(left: float, right: float, at: int) -> float:
    """Return `left // right`, or stop unless the divisor and the quotient are finite."""
    finite(divide(left, finite(right, at), at), at)
    return left // right


def remainder_of_floats(left: float, right: float, at: int) -> float:
    """Return `left % right`, or stop unless the divisor and the quotient are finite."""
    finite(divide(left, finite(right, at), at), at)
    return left % right


def lesser(left: Any, right: Any) -> Any:
    """Return the smaller of two numbers, and the first on a tie, as Python's `min` does."""
    return right if right < left else left


def greater(left: Any, right: Any) -> Any:
    """Return the larger of two numbers, and the first on a tie, as Python's `max` does."""
    return right if right > left else left


# Arrays of one dimension


def require_alike(one: Any, other: Any, at: int) -> None:
    """Stop unless two arrays have the same length."""
    if len(one) != len(other):
        stop(at)


def fill(target: Any, value: Any) -> None:
    """Set every entry of an array to one value."""
    for index in range(len(target)):
        target[index] = value


def copy_into(target: Any, source: Any, at: int) -> None:
    """Copy an array into another, or stop if their lengths differ."""
    require_alike(target, source, at)
    for index in range(len(target)):
        target[index] = source[index]


def argmax(array: Any, at: int) -> int:
    """Return the index of the first largest entry. Stop on an empty array or a NaN."""
    best = 0
    if len(array) == 0:
        stop(at)
    for index in range(len(array)):
        if ordered(array[index], at) > array[best]:
            best = index
    return best


def argmin(array: Any, at: int) -> int:
    """Return the index of the first smallest entry. Stop on an empty array or a NaN."""
    best = 0
    if len(array) == 0:
        stop(at)
    for index in range(len(array)):
        if ordered(array[index], at) < array[best]:
            best = index
    return best


def at_argmax(array: Any, at: int) -> Any:
    """Return the largest entry. Stop on an empty array or a NaN."""
    return array[argmax(array, at)]


def at_argmin(array: Any, at: int) -> Any:
    """Return the smallest entry. Stop on an empty array or a NaN."""
    return array[argmin(array, at)]


def total(array: Any, at: int) -> int:
    """Add up an array of ints, or stop on an overflow."""
    result = 0
    for value in array:
        result = add(result, value, at)
    return result


def count(array: Any) -> int:
    """Count the entries that are not zero."""
    found = 0
    for value in array:
        found += 1 if value != 0 else 0
    return found


def nonzero(array: Any) -> Any:
    """Return the indexes of the entries that are not zero."""
    indexes, found = np.empty(count(array), np.int64), 0
    for index in range(len(array)):
        if array[index] != 0:
            indexes[found] = index
            found += 1
    return indexes


def every(array: Any) -> bool:
    """Say whether no entry is zero."""
    return count(array) == len(array)
