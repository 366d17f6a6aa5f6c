"""What the translation knows of a value: its kind, and the code that gives it."""

from dataclasses import dataclass
from enum import Enum
from types import FunctionType
from typing import NamedTuple

_USUAL_ADVICE = "do without it: docs/policies.md lists what is compiled, under Speed"


class Untranslatable(Exception):
    """`advice` ends the sentence "To get the speed back, ..."."""

    def __init__(self, advice: str = _USUAL_ADVICE) -> None:
        self.advice = advice
        self.place: str | None = None


class Widen(Exception):
    """An attribute is given both ints and floats, so the translation must begin again."""


class Scalar(Enum):
    """Python's own numbers and NumPy's are one kind: the rules allow only what they agree on."""

    BOOL = "np.bool_"
    INT = "np.int64"
    FLOAT = "np.float64"
    NUMBER = "an int or a float"  # held as a float, and kept small enough to be exact


BOOL, INT, FLOAT, NUMBER = Scalar


@dataclass(frozen=True)
class Array:
    element: Scalar
    dimensions: int = 1
    writable: bool = True


@dataclass(frozen=True)
class Several:
    """A tuple that is only made to be unpacked."""

    kinds: tuple["Kind", ...]


@dataclass(frozen=True, eq=False)
class Fixed:
    """An object that no translated code can replace, so that it is looked into beforehand."""

    thing: object

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fixed) and other.thing is self.thing

    def __hash__(self) -> int:
        return id(self.thing)


@dataclass(frozen=True)
class Method:
    function: FunctionType
    owner: Fixed


Kind = Scalar | Array | Several | Fixed | Method
NONE = Fixed(None)


class Value(NamedTuple):
    code: str
    kind: Kind


def fixed(thing: object) -> Value:
    return Value("None", Fixed(thing))


def is_known_ahead(kind: Kind) -> bool:
    return isinstance(kind, Fixed | Method)


def joined(one: Kind, other: Kind) -> Kind:
    """The kind of a variable that may hold either."""
    if one == other:
        return one
    if {one, other} <= {INT, FLOAT, NUMBER}:
        return NUMBER
    if isinstance(one, Array) and isinstance(other, Array):
        either = Array(one.element, one.dimensions, writable=False)
        if either == Array(other.element, other.dimensions, writable=False):
            return either
    raise Untranslatable("let each variable and result be always a number, a boolean or an array")
