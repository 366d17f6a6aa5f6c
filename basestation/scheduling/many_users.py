"""Two steps of a slot that Python does with NumPy when there are many users.

With 1,024 users this doubles the network's speed. Compiled code has no need of it: the simulator
replaces `find_budgets` and `users_to_admit` by the plain loops, which are the rules.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from basestation.results.counters import Counters
from underlay_core.arrays import IntVector
from underlay_core.model.link_budget import allowed_powers

MANY = 48  # users, from which a few calls of NumPy are faster than a loop of Python
_CLOSE = 1e-7  # packets


def find_budgets(budgets: Any, channel: int, first: int, end: int) -> None:
    """Do what `Budgets.work_out` does for these links of a channel."""
    if end - first < MANY:
        budgets.work_out(channel, first, end)
        return
    allowance, links = budgets.allowance, slice(first, end)
    leaks = np.asarray(budgets.interference[links])
    powers = allowed_powers(leaks, allowance.margin, allowance.interference, allowance.power)
    heard = np.asarray(budgets.direct[links]) / budgets.noise[channel]
    unrounded = budgets.rates.unrounded(powers * heard / budgets.margin)
    budgets.power[links] = powers
    budgets.capacity[links] = unrounded.astype(np.int64)

    # NumPy's logarithm may differ in its last bit, so the rule itself decides the close calls.
    is_close = np.abs(unrounded - np.maximum(np.rint(unrounded), 1)) < _CLOSE
    for link in (first + np.flatnonzero(is_close)).tolist():
        budgets.work_out(channel, link, link + 1)


def users_to_admit(counters: Counters, arrived: IntVector, slot: int) -> Sequence[int]:
    """List the users who may have new packets. Of the others, note those whose queue is empty."""
    if len(arrived) < MANY:
        return range(len(arrived))
    new = np.subtract(arrived, counters.arrived)
    np.putmask(np.asarray(counters.last_empty), new + counters.queue == 0, slot)
    users: list[int] = new.nonzero()[0].tolist()
    return users
