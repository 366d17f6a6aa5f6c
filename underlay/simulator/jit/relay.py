"""Passes the compiled slot's calls of the policy on, to the policy's kernel or to Python.

The slot is therefore compiled once for all policies, and an edit compiles only the policy.
"""

from typing import Any

import numpy as np

from basestation.interface import Policy, Slot
from underlay.simulator.jit.calls import call_kernel, call_python
from underlay.simulator.jit.kernel import Kernel
from underlay.simulator.jit.packing import Part
from underlay_core.arrays import Ints
from underlay_core.limits import FULL_QUEUE

CHOOSE, ASSIGN, SENSE, POWER, PACKETS, DELIVERED, FRAME_ENDED = range(7)


class Relay:
    """Stands in the policy's place in the compiled scheduler, and has the same methods.

    `kernel` is the address of the policy's machine code, or 0 while the policy runs in Python.
    `policy` and `slot` are the addresses of those packed objects, and `python` is the `id` of an
    `InPython`.
    """

    def __init__(self, policy: Policy, channels: int) -> None:
        """Note which optional methods the policy has of its own. The others are not called."""
        self.has_power, self.has_delivered, self.has_frame_ended = (
            getattr(getattr(policy, name), "__func__", None) is not getattr(Policy, name)
            for name in ("power", "delivered", "frame_ended")
        )
        self.answer = np.zeros(channels, np.int64)  # of `assign` or `sense`
        self.kernel = self.policy = self.slot = self.python = 0

    def choose(self, slot: Slot) -> int:
        return int(self._ask(CHOOSE, slot, 0))

    def assign(self, slot: Slot) -> Ints:
        self._ask(ASSIGN, slot, 0)
        return self.answer

    def sense(self, slot: Slot) -> Ints:
        return self.answer[: int(self._ask(SENSE, slot, 0))]

    def power(self, slot: Slot, user: int) -> float:
        return self._ask(POWER, slot, user) if self.has_power else float(slot.power[user])

    def packets(self, slot: Slot, user: int) -> int:
        return int(self._ask(PACKETS, slot, user))

    def delivered(self, user: int, delay: float) -> None:
        if self.has_delivered:
            self._tell(DELIVERED, user, delay)

    def frame_ended(self) -> None:
        if self.has_frame_ended:
            self._tell(FRAME_ENDED, 0, 0.0)

    def _ask(self, step: int, slot: Slot, user: int) -> float:
        """Call a method that is shown the slot. Python is also told where the slot stands."""
        if self.kernel:
            return self._tell(step, user, 0.0)
        return float(
            call_python(self.python, (step, user, 0.0, slot.number, slot.channel, slot.turn))
        )

    def _tell(self, step: int, user: int, delay: float) -> float:
        """Call the policy's method that `step` names."""
        if self.kernel:
            return float(
                call_kernel(self.kernel, (self.policy, self.slot, self, step, user, delay))
            )
        return float(call_python(self.python, (step, user, delay, 0, 0, 0)))


class InPython:
    """Receives the relay's calls for a policy that is not compiled."""

    def __init__(self, policy: Policy, slot: Slot, relay: Relay) -> None:
        self._policy, self._slot, self._answer = policy, slot, relay.answer

    def __call__(
        self, step: int, user: int, delay: float, number: int, channel: int, turn: int
    ) -> float:
        policy, slot = self._policy, self._slot
        if step == DELIVERED:
            policy.delivered(user, delay)
        elif step == FRAME_ENDED:
            policy.frame_ended()
        else:
            slot.number, slot.channel, slot.turn = number, channel, turn
            if step == CHOOSE:
                return policy.choose(slot)
            if step == POWER:
                return policy.power(slot, user)
            if step == PACKETS:
                return policy.packets(slot, user)
            answer = policy.sense(slot) if step == SENSE else policy.assign(slot)
            self._answer[: len(answer)] = answer
            return len(answer)
        return 0.0


def policy_kernel(policy: Part, slot: Part, relay: Part, assigns: bool) -> Kernel:
    """Return the kernel that receives the relay's calls for a compiled policy.

    `assigns` says that the policy is asked by its `assign`, and not by its `choose`.
    """
    return Kernel(_assigning if assigns else _choosing, policy, slot, relay, 0, 0, 0.0)


def _choosing(policy: Any, slot: Slot, relay: Relay, step: int, user: int, delay: float) -> float:
    if step != CHOOSE:
        return _hear(policy, slot, relay, step, user, delay)
    return float(policy.choose(slot))


def _assigning(policy: Any, slot: Slot, relay: Relay, step: int, user: int, delay: float) -> float:
    if step != ASSIGN:
        return _hear(policy, slot, relay, step, user, delay)
    if _pass_on(policy.assign(slot), relay) != len(relay.answer):
        raise ValueError("the policy assigned other channels than there are")
    return 0.0


def _pass_on(row: Ints, relay: Relay) -> float:
    """Copy a row into the relay's answer, as far as it fits, and return the row's length."""
    for at in range(min(len(row), len(relay.answer))):
        relay.answer[at] = row[at]
    return float(len(row))


def _hear(policy: Any, slot: Slot, relay: Relay, step: int, user: int, delay: float) -> float:
    """Call one of the methods that both kinds of policy have."""
    if step == SENSE:
        named = _pass_on(policy.sense(slot), relay)
        if named > len(relay.answer):
            raise ValueError("the policy named more channels than there are")
        return named
    if step == POWER:
        return float(policy.power(slot, user))
    if step == PACKETS:
        return float(min(policy.packets(slot, user), FULL_QUEUE))
    if step == DELIVERED:
        policy.delivered(user, delay)
    else:
        policy.frame_ended()
    return 0.0
