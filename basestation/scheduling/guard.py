"""Stands between the scheduler and a user's policy, and turns its mistakes into a file and line."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from basestation.scheduling.policy import (
    IDLE,
    Network,
    Policy,
    Slot,
    has_own,
    is_choice,
    is_power,
    redefines,
)
from underlay_core.errors import InputError, PolicyError
from underlay_core.limits import FULL_QUEUE
from underlay_core.program.logs import log
from underlay_core.usercode.code import blame
from underlay_core.usercode.program import Program

# A policy that is older than these methods may use their names otherwise.
_NEWER_METHODS = {"packets": "self, slot, user", "sense": "self, slot"}


class Guard(Policy):
    """Passes each call on to a user's policy, and checks what comes back."""

    def __init__(self, program: Program, reference: str, network: Network) -> None:
        kind = policy_class(program, reference)
        try:
            with program.at_home():
                self.policy = kind(network)
        except (Exception, SystemExit) as error:
            raise InputError(blame(error, program.path)) from None
        for name, arguments in _NEWER_METHODS.items():
            if redefines(self.policy, name) and not has_own(self.policy, name):
                log.warning(
                    "the policy's %s is not called: it must take (%s) as its arguments",
                    name,
                    arguments,
                )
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
        given = _as_list(self._call(self.policy.assign, slot))
        users, channels = len(slot.queue), len(slot.channels.sensed)
        if not (isinstance(given, list) and _is_assignment(given, users, channels)):
            each = f"each IDLE or another user's index from 0 to {users - 1}"
            raise self._nonsense(self.policy.assign, given, f"a list of {channels}, {each}")
        return list(map(int, given))

    def sense(self, slot: Slot) -> list[int]:
        self._slot = slot.number
        given = _plain(self._call(self.policy.sense, slot))
        named = _as_list([given] if _is_a(given, numbers.Integral) else given)
        channels, most = len(slot.channels.sensed), len(slot.channels._by_default)
        if not (isinstance(named, list) and _are_channels(named, channels) and len(named) <= most):
            wanted = f"at most {most} of the channels' indexes, from 0 to {channels - 1}, each once"
            raise self._nonsense(self.policy.sense, given, wanted)
        return list(map(int, named))

    def power(self, slot: Slot, user: int) -> float:
        power = _plain(self._call(self.policy.power, slot, user))
        if not (_is_a(power, numbers.Real) and is_power(power)):
            raise self._nonsense(self.policy.power, power, "a number, at least 0")
        return float(power) if power < 1e300 else math.inf  # an int may be beyond any float

    def packets(self, slot: Slot, user: int) -> int:
        packets = _plain(self._call(self.policy.packets, slot, user))
        if not (_is_a(packets, numbers.Integral) and packets >= 0):
            raise self._nonsense(self.policy.packets, packets, "a whole number, at least 0")
        return min(int(packets), FULL_QUEUE)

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


def unguarded(policy: Policy) -> Policy:
    """Return the user's own policy if this is its guard, and otherwise the policy itself."""
    return policy.policy if isinstance(policy, Guard) else policy


def policy_class(program: Program, reference: str) -> type[Policy]:
    """Find a user's policy class, or raise InputError if that name is none."""
    kind = program.find(reference)
    if not (isinstance(kind, type) and issubclass(kind, Policy)):
        raise InputError(f"{reference} must be a subclass of underlay.Policy")
    if kind.choose is Policy.choose and kind.assign is Policy.assign:
        raise InputError(f"{reference} needs a method choose(self, slot)")
    return kind


def _is_assignment(row: list[Any], users: int, channels: int) -> bool:
    if not all(_is_a(user, numbers.Integral) and is_choice(user, users) for user in row):
        return False
    senders = [user for user in row if user != IDLE]
    return len(row) == channels and len(set(senders)) == len(senders)


def _are_channels(row: list[Any], channels: int) -> bool:
    are_indexes = all(_is_a(one, numbers.Integral) and 0 <= one < channels for one in row)
    return are_indexes and len(set(row)) == len(row)


def _as_list(value: Any) -> Any:
    """Turn any row of numbers into a list of Python's own. Leave anything else as it is."""
    is_vector = isinstance(value, np.ndarray) and value.ndim == 1
    if is_vector or isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    return value


def _plain(value: Any) -> Any:
    """Turn a NumPy number, also one in an array of no dimensions, into Python's own."""
    is_number = isinstance(value, np.generic | np.ndarray) and value.ndim == 0
    return value.item() if is_number else value


def _is_a(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
