"""Translates operations on single numbers.

The code calls the functions of `jit/checked.py`. `at` is the number by which a failed check names
its place in the user's source.
"""

import ast

from underlay.simulator.translation.kinds import (
    BOOL,
    FLOAT,
    INT,
    NUMBER,
    Kind,
    Scalar,
    Untranslatable,
    Value,
    joined,
)

_COMPARISONS: dict[type[ast.cmpop], str] = {
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
_PLAIN: dict[type[ast.operator], str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*"}
_BITWISE: dict[type[ast.operator], str] = {ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^"}
_OF_INTS: dict[type[ast.operator], str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.FloorDiv: "floor_divide",
    ast.Mod: "remainder",
    ast.Pow: "power",
    ast.LShift: "shift_left",
    ast.RShift: "shift_right",
}
_OF_FLOATS: dict[type[ast.operator], str] = {
    ast.Div: "divide",
    ast.FloorDiv: "floor_divide_floats",
    ast.Mod: "remainder_of_floats",
}


def number(value: Value) -> Value:
    """Return a value as a number, so that a boolean becomes 0 or 1."""
    if not isinstance(value.kind, Scalar):
        raise Untranslatable
    return Value(f"(1 if {value.code} else 0)", INT) if value.kind is BOOL else value


def integer(value: Value) -> str:
    """Return the code of a value that must be an int."""
    if value.kind is not INT:
        raise Untranslatable("give it a whole number there, one at a time")
    return value.code


def truth(value: Value) -> str:
    """Return code that says whether a number counts as true."""
    return value.code if value.kind is BOOL else f"({number(value).code} != 0)"


def rounded(value: Value) -> str:
    """Return code for the nearest float, which is what arithmetic with a float uses."""
    value = number(value)
    return f"float({value.code})" if value.kind is INT else value.code


def exactly(value: Value, at: int) -> str:
    """Return code for the same number as a float, which stops if an int would be rounded.

    Python compares and divides large ints without rounding them first.
    """
    value = number(value)
    return f"exact({value.code}, {at})" if value.kind is INT else value.code


def widened(value: Value, kind: Kind, at: int) -> str:
    """Return the code that stores a value in a variable of this kind."""
    return exactly(value, at) if kind is NUMBER else value.code


def binary(operator: ast.operator, left: Value, right: Value, at: int) -> Value:
    """Translate an arithmetic or bitwise operator between two numbers."""
    kind = type(operator)
    if kind in _BITWISE and left.kind is right.kind and left.kind in (BOOL, INT):
        return Value(f"({left.code} {_BITWISE[kind]} {right.code})", left.kind)
    # NumPy's booleans add up to a boolean, and are small integers to its other operators.
    booleans = [left.kind, right.kind].count(BOOL)
    if booleans == 2 or (booleans and kind not in (*_PLAIN, ast.Div)):
        raise Untranslatable("combine booleans with & and |, or multiply one by 1 first")
    left, right = number(left), number(right)
    if left.kind is right.kind is INT and kind in _OF_INTS:
        return Value(f"{_OF_INTS[kind]}({left.code}, {right.code}, {at})", INT)
    if kind is ast.Pow:
        return _power_of_float(left, right, at)

    is_float = FLOAT in (left.kind, right.kind)
    one, other = (rounded(side) if is_float else exactly(side, at) for side in (left, right))
    if kind in _PLAIN:
        code = f"({one} {_PLAIN[kind]} {other})"
    elif kind in _OF_FLOATS:
        code = f"{_OF_FLOATS[kind]}({one}, {other}, {at})"
    else:
        raise Untranslatable
    if is_float or kind is ast.Div:
        return Value(code, FLOAT)
    return Value(f"small({code}, {at})", NUMBER)


def unary(operator: ast.unaryop, operand: Value, at: int) -> Value:
    """Translate `not`, `~`, `+` or `-` before a number."""
    if isinstance(operator, ast.Not):
        return Value(f"(not {truth(operand)})", BOOL)
    if operand.kind not in (INT, FLOAT, NUMBER):
        raise Untranslatable("use `not` on a boolean, or turn it into a number with int()")
    if isinstance(operator, ast.Invert):
        return Value(f"(~{integer(operand)})", INT)
    if isinstance(operator, ast.UAdd):
        return operand
    if operand.kind is INT and not operand.code.isdecimal():
        return Value(f"subtract(0, {operand.code}, {at})", INT)
    return Value(f"(-{operand.code})", operand.kind)


def comparison(operators: list[ast.cmpop], operands: list[Value], at: int) -> Value:
    """Translate a comparison of numbers, or a chain such as `a < b <= c`."""
    if any(type(operator) not in _COMPARISONS for operator in operators):
        raise Untranslatable
    operands = [number(operand) for operand in operands]
    all_ints = all(operand.kind is INT for operand in operands)
    code, *rest = (operand.code if all_ints else exactly(operand, at) for operand in operands)
    for operator, operand in zip(operators, rest, strict=True):
        code += f" {_COMPARISONS[type(operator)]} {operand}"
    return Value(f"({code})", BOOL)


def extreme(which: str, left: Value, right: Value, at: int) -> Value:
    """Translate Python's `min` or `max` of two numbers. `which` is "lesser" or "greater"."""
    kind = joined(left.kind, right.kind)
    if kind not in (INT, FLOAT, NUMBER):
        raise Untranslatable
    return Value(f"{which}({widened(left, kind, at)}, {widened(right, kind, at)})", kind)


def c_power(base: Value, exponent: Value, at: int) -> Value:
    """Translate a power as the C library computes it, which is what `math.pow` gives."""
    return Value(f"finite(c_pow({rounded(base)}, {rounded(exponent)}), {at})", FLOAT)


def _power_of_float(base: Value, exponent: Value, at: int) -> Value:
    """Translate `**` between two floats, or between a float and an int that is written out.

    Any other int might be NumPy's. That would bring in NumPy's own pow, which rounds differently.
    """
    others = [side for side in (base, exponent) if side.kind is not FLOAT]
    if len(others) == 2 or not all(side.code.strip("(-)").isdecimal() for side in others):
        raise Untranslatable("use math.pow, or float() on both sides")
    return c_power(base, exponent, at)
