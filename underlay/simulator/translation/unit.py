"""Collects the module that is being written: its functions, its state and its places."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from underlay.simulator.translation.kinds import (
    BOOL,
    FLOAT,
    INT,
    NUMBER,
    Array,
    Kind,
    Scalar,
    Untranslatable,
    Value,
)

_SCALARS: dict[type, Scalar] = {
    **dict.fromkeys((bool, np.bool_), BOOL),
    **dict.fromkeys((int, np.int64), INT),
    **dict.fromkeys((float, np.float64), FLOAT),
}
_ELEMENTS = {np.dtype(np.bool_): BOOL, np.dtype(np.int64): INT, np.dtype(np.float64): FLOAT}


class Field(NamedTuple):
    """Ties a number or array of the user's to an attribute of the compiled code's `state`.

    The user's own copy is `holder`'s attribute or item `key`.
    """

    name: str
    holder: object
    key: object
    initial: Any
    kind: Kind


class Unit:
    """Collects what the translation of one policy produces.

    A place describes a piece of the user's source. Compiled code that stops reports the place by
    its number.
    """

    def __init__(self, widened: set[tuple[int, object]]) -> None:
        self.widened = widened  # the attributes, by holder and name, that hold ints and floats
        self.latest_place = 0
        self.sources: list[str] = []
        self.places: list[str] = []
        self.fields: dict[tuple[int, object], Field] = {}
        self.assigned: list[Field] = []  # the fields that are numbers, and change
        self.bit_generators: list[np.random.BitGenerator] = []  # those that are drawn from
        self.draws: dict[str, int] = {}  # the first place of each kind of draw
        # The name and result of each function, by the kinds it is called with. None until done.
        self.specialised: dict[object, tuple[str, Kind] | None] = {}

    def place(self, description: str) -> int:
        """Return the number of a place, and add the place if it is new."""
        if description not in self.places:
            self.places.append(description)
        self.latest_place = self.places.index(description)
        return self.latest_place

    def define(self, parameters: list[str], body: list[str]) -> str:
        """Add a function, and return its name."""
        name = f"function_{len(self.sources)}"
        lines = [f"def {name}({', '.join(parameters)}):", *indented(body)]
        self.sources.append("\n".join(lines))
        return name

    def field(self, holder: object, key: object, thing: Any) -> Field | None:
        """Return the field for `thing`, or None if it is neither a number nor an array."""
        kind = kind_of(thing)
        if kind is None:
            return None
        if (id(holder), key) in self.widened:
            if kind is INT and abs(int(thing)) > 2**53:
                raise Untranslatable(f"keep {key} an int")
            kind, thing = NUMBER, float(thing)
        made = Field(f"field_{len(self.fields)}", holder, key, thing, kind)
        return self.fields.setdefault((id(holder), key), made)

    def for_each(self, operands: list[Value], rule: Callable[..., Value]) -> Value:
        """Apply a rule for numbers to each entry of flat arrays, and so make a new array.

        An operand that is a single number is used for every entry.
        """
        names = [f"operand_{at}" for at in range(len(operands))]
        pairs = list(zip(names, operands, strict=True))
        first, *others = (name for name, operand in pairs if isinstance(operand.kind, Array))
        result = rule(*(_element(name, operand.kind) for name, operand in pairs))
        if not isinstance(result.kind, Scalar) or result.kind not in _ELEMENTS.values():
            raise Untranslatable("use float() on what may be an int or a float")
        body = [
            *(f"require_alike({first}, {other}, {self.latest_place})" for other in others),
            f"result = np.empty(len({first}), {result.kind.value})",
            f"for at in range(len({first})):",
            f"    result[at] = {result.code}",
            "return result",
        ]
        arguments = ", ".join(operand.code for operand in operands)
        return Value(f"{self.define(names, body)}({arguments})", Array(result.kind))

    def apply(self, rule: Callable[..., Value], *operands: Value) -> Value:
        """Apply a rule for numbers, entry by entry if any operand is an array."""
        has_arrays = any(isinstance(operand.kind, Array) for operand in operands)
        return self.for_each(list(operands), rule) if has_arrays else rule(*operands)


def kind_of(thing: Any) -> Kind | None:
    """Return the kind of a number or an array, and None for any other object."""
    if type(thing) is int and not -(2**63) <= thing < 2**63:
        raise Untranslatable("keep integers within 64 bits")
    if type(thing) in _SCALARS:
        return _SCALARS[type(thing)]
    if not isinstance(thing, np.ndarray | np.generic):
        return None
    # Narrower numbers have rules of their own for overflow and promotion.
    if type(thing) is not np.ndarray or thing.dtype not in _ELEMENTS or thing.ndim == 0:
        raise Untranslatable("use numbers, and plain arrays of float64, int64 or bool")
    return Array(_ELEMENTS[thing.dtype], thing.ndim, thing.flags.writeable)


def indented(lines: list[str]) -> list[str]:
    """Indent lines as the body of a block, which is `pass` if there are none."""
    return [f"    {line}" for line in lines or ["pass"]]


def _element(name: str, kind: Kind) -> Value:
    if not isinstance(kind, Array):
        return Value(name, kind)
    if kind.dimensions > 1:
        raise Untranslatable("work on one row at a time")
    return Value(f"{name}[at]", kind.element)
