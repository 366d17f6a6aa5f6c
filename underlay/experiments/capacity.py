"""By what factor all traffic can grow before a delay bound is missed."""

import math
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from basestation.summary import Summary, UserSummary
from underlay.simulator.runner import summarise
from underlay_core.errors import InputError
from underlay_core.limits import MAX_RATE
from underlay_core.scenario.schema import Scenario
from underlay_core.traffic import generated

PRECISION = 1.01
LEAST_FACTOR = 1 / 128


class Capacity(NamedTuple):
    """`factor` is None if even LEAST_FACTOR fails, and `fails_at` if no allowed rate does."""

    factor: float | None
    fails_at: float | None
    first_to_fail: int | None
    load: float  # of the scenario as it stands, in packets a slot
    trials: list[tuple[float, bool]]


def find_capacity(scenario: Scenario, on_trial: Callable[[int], None]) -> Capacity:
    """Double or halve until the verdict turns, then bisect. Every trial has the same seed."""
    load = sum(user.traffic.mean_rate for user in scenario.users)
    if load == 0:
        raise InputError("the scenario has no traffic that could grow")
    trials: list[tuple[float, bool]] = []
    good, bad, culprit = None, None, None
    factor: float | None = 1.0
    while factor is not None:
        failing = _worst_user(summarise(_scaled(scenario, factor)))
        trials.append((factor, failing is None))
        on_trial(len(trials))
        if failing is None:
            good = factor
        else:
            bad, culprit = factor, failing.id
        factor = _next_factor(good, bad, MAX_RATE / load)
    return Capacity(good, bad, culprit, load, trials)


def _next_factor(good: float | None, bad: float | None, most: float) -> float | None:
    if good is not None and bad is not None:
        return math.sqrt(good * bad) if bad / good > PRECISION else None
    if good is not None:
        return 2 * good if 2 * good <= most else None
    return bad / 2 if bad is not None and bad > LEAST_FACTOR else None


def _scaled(scenario: Scenario, factor: float) -> Scenario:
    users = (replace(u, traffic=generated(u.traffic).scaled(factor)) for u in scenario.users)
    return replace(scenario, users=tuple(users))


def _worst_user(summary: Summary) -> UserSummary | None:
    missed = [user for user in summary.users if user.verdict == "missed"]
    return max(missed, key=lambda u: (u.mean_delay or math.inf) / u.delay_bound, default=None)
