"""Says which line of a user's policy cannot be compiled, and why.

That is a line which Numba refuses, or one which it would silently give another meaning.
"""

import itertools
import linecache
import random
import re
from types import FunctionType
from typing import Any

import numpy as np
from numba.core import ir, types

from underlay.simulator.jit.inner import InnerCompiler

# The narrowest comes first.
_NUMBERS = {types.Boolean: "a bool", types.Integer: "an int", types.Float: "a float"}

# Compiled, these would draw from a generator of Numba's own, which no seed reaches.
_GLOBAL_GENERATORS = [random, np.random]
_DRAWS = [getattr(module, name) for module in _GLOBAL_GENERATORS for name in module.__all__]


class Refused(Exception):
    """This is raised when a line of a user's policy cannot be compiled.

    It is none of Numba's own errors, so Numba passes it up without adding to it.
    """

    def __init__(self, file: str, line: int, cause: str) -> None:
        super().__init__()
        source = linecache.getline(file, line).strip()
        self.place = f"{file}, line {line}"
        self.details = [f"    {source}", cause] if source else [cause]


class CheckingCompiler(InnerCompiler):
    """Compiles a function of a user's policy, or raises Refused."""

    def compile_extra(self, function: FunctionType) -> Any:
        try:
            compiled = super().compile_extra(function)
        except Refused:
            raise
        except Exception as error:  # Numba raises many kinds
            raise _explained(error, function) from None
        statements = [one for block in self.state.func_ir.blocks.values() for one in block.body]
        for statement in statements:
            if cause := self._flaw_of(statement, statements):
                raise Refused(function.__code__.co_filename, statement.loc.line, cause)
        return compiled

    def _flaw_of(self, statement: Any, statements: list[Any]) -> str | None:
        """Say why a statement would not mean what it does in Python, if it would not."""
        typemap = self.state.typemap
        if isinstance(statement, ir.Assign) and _draws(typemap.get(statement.target.name)):
            return "Compiled code cannot draw from `random` or `np.random`. Use `slot.random`."
        if not isinstance(statement, ir.SetAttr):
            return None

        name, held = statement.attr, self.state.calltypes[statement].args[1]
        given = typemap[statement.value.name]
        if isinstance(held, types.Array) and _is_in_place(statement, statements):
            return None
        if _width(held) == len(_NUMBERS):
            return f"`{name}` cannot be replaced. Change it in place, as in `{name}[:] = ...`."
        if _width(given) > _width(held):
            kinds = [*_NUMBERS.values(), "something else"]
            return (
                f"`{name}` starts as {kinds[_width(held)]}, and cannot become "
                f"{kinds[_width(given)]}. Start it with the type that it keeps, such as 0.0."
            )
        return None


def _width(kind: Any) -> int:
    """Rank a type among the numbers. Any other type ranks above them all."""
    ranks = (rank for rank, number in enumerate(_NUMBERS) if isinstance(kind, number))
    return next(ranks, len(_NUMBERS))


def _draws(kind: Any) -> bool:
    """Say whether this is the type of a global generator's module, or of one of its functions."""
    if isinstance(kind, types.Module):
        return kind.pymod in _GLOBAL_GENERATORS
    return isinstance(kind, types.Function) and any(kind.typing_key is draw for draw in _DRAWS)


def _is_in_place(setting: Any, statements: list[Any]) -> bool:
    """Say whether an array is set to itself, as `self.credit += 1` does."""
    values = {one.target.name: one.value for one in statements if isinstance(one, ir.Assign)}
    value = values.get(setting.value.name)
    if not (isinstance(value, ir.Expr) and value.op == "inplace_binop"):
        return False
    return bool(getattr(values.get(value.lhs.name), "attr", None) == setting.attr)


def _explained(error: Exception, function: FunctionType) -> Refused:
    """Find the line and the cause in an error of Numba's, which runs to pages."""
    code, text = function.__code__, re.sub(r"\x1b\[\d+m", "", str(error))
    file = re.escape(code.co_filename.rpartition("/")[2])
    places = re.findall(rf'{file}(?:", line | \()(\d+)', text)
    line = int(places[0]) if places else code.co_firstlineno

    lines = [one.lstrip(" >-") for one in text.splitlines() if not one.startswith("Failed in")]
    head = itertools.takewhile(
        lambda one: not one.startswith(("There are", "During", "File")), lines
    )
    cause = " ".join(filter(None, head)).partition(" Raised from")[0] or type(error).__name__
    cause = re.sub(r"[@#][0-9a-f]{8,}| at 0x\w+|underlay_user_\w+\.", "", cause)
    if re.search("Unknown attribute .* of type [^ (]+$|Cannot resolve setattr", cause):
        cause += (
            ". An attribute must be set in `__init__`, to a number, an array of float64, int64 or "
            "bool, or an object that holds such. For chance, use `slot.random`."
        )
    return Refused(code.co_filename, line, f"Numba: {cause:.400}")
