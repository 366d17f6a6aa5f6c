"""Stands between the scheduler and a user's policy, and turns its mistakes into a file and line."""

import numbers
from collections.abc import Callable
from typing import Any

from basestation.policy import Policy, Slot, is_choice, is_power
from underlay_core.errors import RunError
from underlay_core.usercode import blame

_POLICY_FAILED = "the policy failed"


class Guard(Policy):
    def __init__(self, policy: Policy, path: str) -> None:
        self._policy = policy
        self._path = path
        self._slot = 0

    def choose(self, slot: Slot) -> int:
        self._slot = slot.number
        user, users = self._call(self._policy.choose, slot), len(slot.queue)
        if not (_is_a(user, numbers.Integral) and is_choice(user, users)):
            wanted = f"a user's index, from 0 to {users - 1}, or IDLE"
            raise self._nonsense(self._policy.choose, user, wanted)
        return int(user)

    def power(self, slot: Slot, user: int) -> float:
        power = self._call(self._policy.power, slot, user)
        if not (_is_a(power, numbers.Real) and is_power(power)):
            raise self._nonsense(self._policy.power, power, "a number, at least 0")
        return float(power)

    def delivered(self, user: int, delay: float) -> None:
        self._call(self._policy.delivered, user, delay)

    def frame_ended(self) -> None:
        self._call(self._policy.frame_ended)

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except (Exception, SystemExit) as error:
            place = blame(error, self._path, getattr(method, "__code__", None))
            raise RunError(f"{_POLICY_FAILED} in slot {self._slot}: {place}") from None

    def _nonsense(self, method: Callable[..., Any], value: Any, wanted: str) -> RunError:
        code = getattr(method, "__code__", None)
        place = f"{code.co_filename}, line {code.co_firstlineno}" if code else self._path
        shown = value.item() if hasattr(value, "item") and getattr(value, "ndim", 1) == 0 else value
        return RunError(
            f"{_POLICY_FAILED} in slot {self._slot}: {place}: {method.__name__} returned "
            f"{shown!r:.60}. It must return {wanted}."
        )


def is_policy_failure(error: str | None) -> bool:
    """Of a summary's `error`. Such a run stopped halfway through a slot, and cannot go on."""
    return error is not None and error.startswith(_POLICY_FAILED)


def _is_a(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
