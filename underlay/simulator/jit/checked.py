"""What translated policies call. Each gives Python's answer, or stops; `at` names the place."""

import math
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from underlay.simulator.translation.library import C_FUNCTIONS

_EXACT = 2**53  # up to here, every integer is a float


class Stopped(Exception):
    """Its argument is the place."""


def _overflowing(instruction: str) -> Any:
    """The result, and whether it is wrong."""

    def typed(context: Any, left: Any, right: Any) -> Any:
        def lowered(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pair = getattr(builder, instruction)(*arguments)
            parts = [builder.extract_value(pair, at) for at in range(2)]
            return context.make_tuple(builder, signature.return_type, parts)

        return types.Tuple((types.int64, types.boolean))(types.int64, types.int64), lowered

    return intrinsic(typed)


def _from_c(name: str) -> Any:
    """The C library's function, as Python calls it. LLVM would make x·x of pow(x, 2), and so on."""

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
    raise Stopped(at)


def _unless_wrong(outcome: tuple[int, bool], at: int) -> int:
    if outcome[1]:
        stop(at)
    return outcome[0]


# Integers


def add(left: int, right: int, at: int) -> int:
    return _unless_wrong(_add(left, right), at)


def subtract(left: int, right: int, at: int) -> int:
    return _unless_wrong(_subtract(left, right), at)


def multiply(left: int, right: int, at: int) -> int:
    return _unless_wrong(_multiply(left, right), at)


def magnitude(value: int, at: int) -> int:
    return subtract(0, value, at) if value < 0 else value


def floor_divide(left: int, right: int, at: int) -> int:
    if right == 0:
        stop(at)
    return subtract(0, left, at) if right == -1 else left // right


def remainder(left: int, right: int, at: int) -> int:
    if right == 0:
        stop(at)
    return 0 if right == -1 else left % right


def power(base: int, exponent: int, at: int) -> int:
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
    if not 0 <= bits < 63:
        stop(at)
    return multiply(value, 1 << bits, at)


def shift_right(value: int, bits: int, at: int) -> int:
    if not 0 <= bits < 64:
        stop(at)
    return value >> bits


def modest(value: int, at: int) -> int:
    if not -_EXACT <= value <= _EXACT:
        stop(at)
    return value


def exact(value: int, at: int) -> float:
    return float(modest(value, at))


# Floats


def small(value: float, at: int) -> float:
    """Of a result that Python may hold as an int, and then without rounding."""
    if _EXACT <= abs(value) < math.inf:
        stop(at)
    return value


def finite(value: float, at: int) -> float:
    """Where C gives an infinity or a NaN, Python may raise."""
    if not abs(value) < math.inf:
        stop(at)
    return value


def ordered(value: Any, at: int) -> Any:
    if value != value:
        stop(at)
    return value


def truncated(value: float, at: int) -> int:
    if not abs(value) < 2.0**63:
        stop(at)
    return int(value)


def divide(left: float, right: float, at: int) -> float:
    """By zero, Python's floats raise and NumPy's do not."""
    if right == 0:
        stop(at)
    return left / right


def floor_divide_floats(left: float, right: float, at: int) -> float:
    finite(divide(left, finite(right, at), at), at)
    return left // right


def remainder_of_floats(left: float, right: float, at: int) -> float:
    finite(divide(left, finite(right, at), at), at)
    return left % right


def lesser(left: Any, right: Any) -> Any:
    return right if right < left else left


def greater(left: Any, right: Any) -> Any:
    return right if right > left else left


# Arrays of one dimension


def require_alike(one: Any, other: Any, at: int) -> None:
    if len(one) != len(other):
        stop(at)


def fill(target: Any, value: Any) -> None:
    for index in range(len(target)):
        target[index] = value


def copy_into(target: Any, source: Any, at: int) -> None:
    require_alike(target, source, at)
    for index in range(len(target)):
        target[index] = source[index]


def argmax(array: Any, at: int) -> int:
    best = 0
    if len(array) == 0:
        stop(at)
    for index in range(len(array)):
        if ordered(array[index], at) > array[best]:
            best = index
    return best


def argmin(array: Any, at: int) -> int:
    best = 0
    if len(array) == 0:
        stop(at)
    for index in range(len(array)):
        if ordered(array[index], at) < array[best]:
            best = index
    return best


def at_argmax(array: Any, at: int) -> Any:
    return array[argmax(array, at)]


def at_argmin(array: Any, at: int) -> Any:
    return array[argmin(array, at)]


def total(array: Any, at: int) -> int:
    result = 0
    for value in array:
        result = add(result, value, at)
    return result


def count(array: Any) -> int:
    found = 0
    for value in array:
        found += 1 if value != 0 else 0
    return found


def every(array: Any) -> bool:
    return count(array) == len(array)
