"""Stands between the scheduler and a user's policy, and turns its mistakes into a file and line."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from basestation.scheduling.policy import IDLE, Network, Policy, Slot, is_choice, is_power
from underlay_core.errors import InputError, PolicyError
from underlay_core.usercode.code import blame
from underlay_core.usercode.program import Program


class Guard(Policy):
    def __init__(self, program: Program, reference: str, network: Network) -> None:
        kind = policy_class(program, reference)
        try:
            with program.at_home():
                self.policy = kind(network)
        except (Exception, SystemExit) as error:
            raise InputError(blame(error, program.path)) from None
        self.program = program
        self.has_pickle = True  # until a checkpoint finds otherwise
        self._slot = 0

    def choose(self, slot: Slot) -> int:
        self._slot = slot.number
        user, users = _plain(self._call(self.policy.choose, slot)), len(slot.queue)
        if not (_is_a(user, numbers.Integral) and is_choice(user, users)):
            wanted = f"a user's index, from 0 to {users - 1}, or IDLE"
            raise self._nonsense(self.policy.choose, user, wanted)
        return int(user)

    def assign(self, slot: Slot) -> list[int]:
        self._slot = slot.number
        given, users, channels = (
            self._call(self.policy.assign, slot),
            len(slot.queue),
            len(slot.channels.sensed),
        )
        is_row = isinstance(given, list | tuple) or (
            isinstance(given, np.ndarray) and given.ndim == 1
        )
        row = list(map(_plain, given)) if is_row else []
        are_users = all(_is_a(user, numbers.Integral) and is_choice(user, users) for user in row)
        senders = [user for user in row if user != IDLE] if are_users else []
        if not (are_users and len(row) == channels and len(set(senders)) == len(senders)):
            wanted = (
                f"a list of {channels}, each IDLE or another user's index from 0 to {users - 1}"
            )
            raise self._nonsense(self.policy.assign, row if is_row else given, wanted)
        return list(map(int, row))

    def power(self, slot: Slot, user: int) -> float:
        power = _plain(self._call(self.policy.power, slot, user))
        if not (_is_a(power, numbers.Real) and is_power(power)):
            raise self._nonsense(self.policy.power, power, "a number, at least 0")
        return float(power) if power < 1e300 else math.inf  # an int may be beyond any float

    def delivered(self, user: int, delay: float) -> None:
        self._call(self.policy.delivered, user, delay)

    def frame_ended(self) -> None:
        self._call(self.policy.frame_ended)

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except (Exception, SystemExit) as error:
            place = blame(error, self.program.path, getattr(method, "__code__", None))
            raise PolicyError(f"the policy failed in slot {self._slot}: {place}") from None

    def _nonsense(self, method: Callable[..., Any], value: Any, wanted: str) -> PolicyError:
        code = getattr(method, "__code__", None)
        place = f"{code.co_filename}, line {code.co_firstlineno}" if code else self.program.path
        return PolicyError(
            f"the policy failed in slot {self._slot}: {place}: {method.__name__} returned "
            f"{value!r:.60}. It must return {wanted}."
        )


def policy_class(program: Program, reference: str) -> type[Policy]:
    kind = program.find(reference)
    if not (isinstance(kind, type) and issubclass(kind, Policy)):
        raise InputError(f"{reference} must be a subclass of underlay.Policy")
    if kind.choose is Policy.choose and kind.assign is Policy.assign:
        raise InputError(f"{reference} needs a method choose(self, slot)")
    return kind


def _plain(value: Any) -> Any:
    """A NumPy number, also one in an array of no dimensions, as Python's own."""
    is_number = isinstance(value, np.generic | np.ndarray) and value.ndim == 0
    return value.item() if is_number else value


def _is_a(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
