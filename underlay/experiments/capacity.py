"""By what factor all traffic can grow before a delay or loss bound is missed."""

import math
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from basestation.interface import Reason, Summary, UserSummary, findings
from underlay.simulator.runner import summarise
from underlay_core.errors import InputError
from underlay_core.limits import MAX_RATE
from underlay_core.model.traffic import generated
from underlay_core.scenario.notes import notes_on, warn_of
from underlay_core.scenario.schema import Scenario

PRECISION = 1.01
LEAST_FACTOR = 1 / 128


class Capacity(NamedTuple):
    """`factor` is None if even LEAST_FACTOR fails, and `fails_at` if no allowed rate does."""

    factor: float | None
    fails_at: float | None
    first_to_fail: int | None
    load: float  # of the scenario as it stands, in packets a slot
    trials: list[tuple[float, bool]]
    reason: Reason | None  # why the first user fails
    loss: float  # the largest of any user's, at `factor`
    shown_factor: float | None  # the largest at which the run shows every bound to be kept
    slots_needed: int | None  # to decide at `factor`, if the run there was too short
    protected: bool  # whether every primary user is, at `factor`


def find_capacity(scenario: Scenario, on_trial: Callable[[float, Summary], None]) -> Capacity:
    """Double or halve until the verdict turns, then bisect. Every trial has the same seed."""
    load = sum(user.traffic.mean_rate for user in scenario.users)
    if load == 0:
        raise InputError("the scenario has no traffic that could grow")
    warn_of(notes_on(scenario))
    trials: list[tuple[float, bool]] = []
    good, bad, shown, culprit = None, None, None, None
    passed: list[UserSummary] = []
    protected = True
    factor: float | None = 1.0
    while factor is not None:
        summary = summarise(_scaled(scenario, factor))
        failing = _worst_user(summary)
        trials.append((factor, failing is None))
        on_trial(factor, summary)
        if failing is None:
            good, passed, protected = factor, summary.users, summary.is_protected
            shown = shown if any(findings.tone_of(user) == "wait" for user in passed) else factor
        else:
            bad, culprit = factor, failing
        factor = _next_factor(good, bad, MAX_RATE / load)
    return Capacity(
        factor=good,
        fails_at=bad,
        first_to_fail=culprit.id if culprit else None,
        load=load,
        trials=trials,
        reason=culprit.reason if culprit else None,
        loss=max((user.loss for user in passed), default=0.0),
        shown_factor=shown,
        slots_needed=max((user.slots_needed or 0 for user in passed), default=0) or None,
        protected=protected,
    )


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
    def excess(user: UserSummary) -> tuple[bool, float]:
        if user.reason == "loss":
            return True, user.loss / (user.loss_bound or math.ulp(1))
        return user.reason != "not_settled", (user.mean_delay or math.inf) / user.delay_bound

    missed = [user for user in summary.users if user.verdict == "missed"]
    return max(missed, key=excess, default=None)
