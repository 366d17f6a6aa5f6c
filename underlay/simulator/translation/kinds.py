"""Describes a value as the translation knows it: by its kind, and by the code that gives it."""

from dataclasses import dataclass
from enum import Enum
from types import FunctionType
from typing import NamedTuple

_USUAL_ADVICE = "do without it: docs/guides/policy-speed.md lists what is compiled"


class Untranslatable(Exception):
    """Says that a policy must run as plain Python.

    `advice` ends the sentence "To get the speed back, ...", and `place` names the line to blame.
    """

    def __init__(self, advice: str = _USUAL_ADVICE) -> None:
        self.advice = advice
        self.place: str | None = None


class Widen(Exception):
    """Starts the translation again, because an attribute is given both ints and floats."""


class Scalar(Enum):
    """Names the kinds of single number.

    Python's own numbers and NumPy's are one kind, since the rules allow only what the two agree on.
    """

    BOOL = "np.bool_"
    INT = "np.int64"
    FLOAT = "np.float64"
    NUMBER = "an int or a float"  # held as a float, and kept small enough to be exact


BOOL, INT, FLOAT, NUMBER = Scalar


@dataclass(frozen=True)
class Array:
    """Describes a NumPy array."""

    element: Scalar
    dimensions: int = 1
    writable: bool = True


@dataclass(frozen=True)
class Several:
    """Describes a tuple, which is only made to be unpacked."""

    kinds: tuple["Kind", ...]


@dataclass(frozen=True, eq=False)
class Fixed:
    """Describes an object that is known ahead, such as the policy or a module.

    No translated code can replace it, so its attributes are looked up during the translation.
    """

    thing: object

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fixed) and other.thing is self.thing

    def __hash__(self) -> int:
        return id(self.thing)


@dataclass(frozen=True)
class Method:
    """Describes a method of an object that is known ahead."""

    function: FunctionType
    owner: Fixed


Kind = Scalar | Array | Several | Fixed | Method
NONE = Fixed(None)


class Value(NamedTuple):
    """Pairs the code of a translated expression with the kind of its result."""

    code: str
    kind: Kind


def fixed(thing: object) -> Value:
    """Make the value of an object that is known ahead. It needs no code."""
    return Value("None", Fixed(thing))


def is_known_ahead(kind: Kind) -> bool:
    """Say whether a value of this kind exists only during the translation."""
    return isinstance(kind, Fixed | Method)


def joined(one: Kind, other: Kind) -> Kind:
    """Return the kind of a variable that may hold either kind, or raise Untranslatable."""
    if one == other:
        return one
    if {one, other} <= {INT, FLOAT, NUMBER}:
        return NUMBER
    if isinstance(one, Array) and isinstance(other, Array):
        either = Array(one.element, one.dimensions, writable=False)
        if either == Array(other.element, other.dimensions, writable=False):
            return either
    raise Untranslatable("let each variable and result be always a number, a boolean or an array")
