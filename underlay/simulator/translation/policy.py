"""Translates a whole policy into the source of a class that stands in for it."""

import contextlib
import warnings
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from basestation.interface import Policy, Slot, has_own
from underlay.simulator.translation import lookups, scalars, statements
from underlay.simulator.translation.kinds import (
    FLOAT,
    INT,
    NUMBER,
    Array,
    Fixed,
    Kind,
    Method,
    Untranslatable,
    Value,
    Widen,
    fixed,
)
from underlay.simulator.translation.unit import Unit

_NUMBERS = ("number", "channel", "turn")
_CHOICES: dict[str, tuple[Kind, ...]] = {
    "choose": (INT,),
    "assign": (Array(INT), Array(INT, writable=False)),
}
_RESULTS = {
    "choose": "an int",
    "assign": "a NumPy array of ints",
    "sense": "an int, or a NumPy array of ints",
    "power": "a number",
    "packets": "an int",
}

_CLASS = """
class Translated:
    def {method}(state, slot):
        {numbers} = slot.number, slot.channel, slot.turn
        return {choice}

    def sense(state, slot):
        {numbers} = slot.number, slot.channel, slot.turn
        return {sense}

    def power(state, slot, user):
        {numbers} = slot.number, slot.channel, slot.turn
        return {power}

    def packets(state, slot, user):
        {numbers} = slot.number, slot.channel, slot.turn
        return {packets}

    def delivered(state, user, delay):
        {delivered}

    def frame_ended(state):
        {frame_ended}
"""


class Translation:
    """Holds the `source` of a policy's stand-in, and the `fields` that make up its state.

    `slot` is the one object that the policy will be shown. With `assigns`, the policy's `assign` is
    translated in place of its `choose`. Raise Untranslatable if the policy must run as Python.
    """

    def __init__(self, policy: Policy, slot: Slot, assigns: bool = False) -> None:
        _require_quiet_numpy()
        self._policy = policy
        widened: set[tuple[int, object]] = set()
        while True:
            with contextlib.suppress(Widen):
                self._unit = Unit(widened)
                self.source = self._source(slot, "assign" if assigns else "choose")
                break
        self.fields = list(self._unit.fields.values())
        self.assigned = self._unit.assigned  # the fields that are numbers, and change
        self.places = self._unit.places
        self.draws = self._unit.draws

    def generator_states(self) -> list[Any]:
        """Return the present state of each random generator that the policy draws from."""
        return [bits.state for bits in self._unit.bit_generators]

    def set_generators(self, states: list[Any]) -> None:
        """Put the policy's random generators into states that `generator_states` gave."""
        for bits, state in zip(self._unit.bit_generators, states, strict=True):
            bits.state = state

    def _source(self, slot: Slot, method: str) -> str:
        user, delay = Value("user", INT), Value("delay", FLOAT)
        packets = Value("0", INT)
        if has_own(self._policy, "packets"):
            packets = self._call("packets", [fixed(slot), user], (INT,))
        made = _CLASS.format(
            method=method,
            numbers=", ".join(lookups.attribute(self._unit, slot, name).code for name in _NUMBERS),
            choice=self._call(method, [fixed(slot)], _CHOICES[method]).code,
            sense=self._sensing(slot),
            power=scalars.rounded(self._call("power", [fixed(slot), user], (INT, FLOAT, NUMBER))),
            packets=packets.code,
            delivered=self._call("delivered", [user, delay]).code,
            frame_ended=self._call("frame_ended", []).code,
        )
        return "\n\n".join([*self._unit.sources, made])

    def _sensing(self, slot: Slot) -> str:
        """Translate the call of `sense` into an array, if the policy is ever asked it."""
        if not (len(slot.channels._by_default) and has_own(self._policy, "sense")):
            return "slot.channels._by_default"
        named = self._call("sense", [fixed(slot)], (INT, *_CHOICES["assign"]))
        return f"np.full(1, {named.code})" if named.kind == INT else named.code

    def _call(self, name: str, arguments: list[Value], results: tuple[Kind, ...] = ()) -> Value:
        """Translate a call of one of the policy's methods, which must give one of `results`."""
        function: object = None
        try:
            method = lookups.attribute(self._unit, self._policy, name).kind
            if isinstance(method, Method):
                function, arguments = method.function, [Value("None", method.owner), *arguments]
            elif isinstance(method, Fixed):
                function = method.thing
            if not isinstance(function, FunctionType):
                raise Untranslatable("write it with def, in the class")
            value = statements.call(self._unit, function, arguments, {})
            if results and value.kind not in results:
                raise Untranslatable(f"return {_RESULTS[name]}")
        except Untranslatable as error:
            error.place = error.place or _described(function, name)
            raise
        return value


def _described(function: object, name: str) -> str:
    if not isinstance(function, FunctionType):
        return f"`{name}`"
    code = function.__code__
    return f"{Path(code.co_filename).name}, line {code.co_firstlineno}: `{name}`"


def _require_quiet_numpy() -> None:
    """Refuse if NumPy's warnings are set to raise, because compiled code gives none."""
    is_strict = any(
        action == "error" and message is None and issubclass(RuntimeWarning, category)
        for action, message, category, *_ in warnings.filters
    )
    if is_strict or not set(np.geterr().values()) <= {"ignore", "warn"}:
        error = Untranslatable("let NumPy's warnings be warnings")
        error.place = "raising on floating-point errors"
        raise error
