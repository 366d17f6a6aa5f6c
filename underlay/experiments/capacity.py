"""By what factor all traffic can grow before a delay or loss bound is missed."""

import math
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from basestation.interface import Reason, Summary, UserSummary, findings
from underlay.experiments.compare import is_set_by_a_trace
from underlay.simulator.runner import summarise
from underlay_core.errors import InputError
from underlay_core.limits import MAX_RATE, MAX_SLOTS
from underlay_core.model.traffic import Bernoulli, arriving_rate, generated
from underlay_core.scenario.notes import notes_on, warn_of
from underlay_core.scenario.schema import Scenario

PRECISION = 1.01
LEAST_FACTOR = 1 / 128


class Capacity(NamedTuple):
    """What a search for capacity found.

    `factor` is None if even LEAST_FACTOR fails, and `fails_at` is None if no allowed rate does.
    A full buffer is not scaled, and is no part of the load.
    """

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
    """Find the largest factor on all traffic at which no bound is missed.

    A user without a delay bound must still keep its loss bound, and its queue must not keep
    growing. The factor doubles or halves until the verdict turns, and is then bisected. Every trial
    has the same seed, and `on_trial` is given its factor and its summary.
    """
    _require_something_to_judge(scenario)
    warn_of(notes_on(scenario))
    rates = [arriving_rate(user.traffic) for user in scenario.users]
    load, ceiling = sum(rates), bernoulli_ceiling(scenario)

    trials: list[tuple[float, bool]] = []
    good, bad, shown, culprit = None, None, None, None
    passed: list[UserSummary] = []
    protected = True
    factor: float | None = 1.0
    while factor is not None:
        summary = summarise(_scaled(scenario, factor))
        users = [_with_missing_data_first(user) for user in summary.users]
        if not trials:
            _require_evidence(scenario, users, rates)
        failing = _worst_user(users, rates)
        trials.append((factor, failing is None))
        on_trial(factor, summary)
        if failing is None:
            good, passed, protected = factor, summary.users, summary.is_protected
            if findings.standing(passed) == "kept":
                shown = factor
        else:
            bad, culprit = factor, failing
        factor = _next_factor(good, bad, ceiling, MAX_RATE / load)
    return Capacity(
        factor=good,
        fails_at=bad,
        first_to_fail=culprit.id if culprit else None,
        load=load,
        trials=trials,
        reason=culprit.reason if culprit else None,
        loss=max((user.loss or 0.0 for user in passed), default=0.0),
        shown_factor=shown,
        slots_needed=_slots_needed(scenario, passed, good or 1.0),
        protected=protected,
    )


def bernoulli_ceiling(scenario: Scenario) -> float:
    """Give the factor at which a Bernoulli rate reaches 1, or infinity if none ever does."""
    rates = [user.traffic.rate for user in scenario.users if isinstance(user.traffic, Bernoulli)]
    return min((1 / rate for rate in rates if rate), default=math.inf)


def _require_something_to_judge(scenario: Scenario) -> None:
    growing = [user for user in scenario.users if arriving_rate(user.traffic)]
    if not growing and scenario.has_full_buffers:
        raise InputError(
            "the scenario has no traffic that could grow: a full buffer already sends all that it "
            "can. Use `underlay sim` to see its throughput, or `underlay compare` to rank policies."
        )
    if not growing:
        raise InputError("the scenario has no traffic that could grow")
    if not any(user.has_bounds for user in growing):
        raise InputError(
            "no bound could be missed: a user who keeps only the newest packet cannot be "
            "overloaded. Give it a 'delay_bound' or a 'loss_bound', or use `underlay sweep` to see "
            "how its age changes with the rate."
        )


def _next_factor(
    good: float | None, bad: float | None, ceiling: float, most: float
) -> float | None:
    """Choose the factor to try next, or give None if the search is over.

    A step up stops at the `ceiling`. One that would still go beyond `most` is not taken.
    """
    if good and bad and bad / good > PRECISION:
        return math.sqrt(good * bad)
    if good and not bad and good < (higher := min(2 * good, ceiling)) <= most:
        return higher
    if bad and not good and bad > LEAST_FACTOR:
        return bad / 2
    return None


def _scaled(scenario: Scenario, factor: float) -> Scenario:
    """Multiply all traffic by a factor.

    A trace that is played once then ends sooner, or later. The run and its warm-up follow it, so
    that every trial measures the same packets.
    """
    try:
        users = [replace(u, traffic=generated(u.traffic).scaled(factor)) for u in scenario.users]
    except ValueError as error:
        raise InputError(f"the traffic cannot grow by a factor of {factor:g}: {error}") from None
    scenario = replace(scenario, users=tuple(users))
    if scenario.length and is_set_by_a_trace(scenario):
        slots = min(math.ceil(scenario.length / factor), MAX_SLOTS)
        warmup = min(int(scenario.warmup_slots / factor), slots - 1)
        scenario = replace(scenario, slots=slots, warmup=warmup)
    return scenario


def _slots_needed(scenario: Scenario, users: list[UserSummary], factor: float) -> int | None:
    """Give the scenario's `slots` with which the trial at this factor would be long enough."""
    needed = max((user.slots_needed or 0 for user in users), default=0)
    if is_set_by_a_trace(scenario):  # the trial divides them by its factor
        needed = math.ceil(float(f"{needed * factor:.2g}"))
    return needed or None


def _with_missing_data_first(user: UserSummary) -> UserSummary:
    """Give a user with no measured delay the verdict "no_data", which an open loss can hide."""
    if user.mean_delay is None and findings.is_open(user):
        return replace(user, verdict="no_data", reason="no_packets")
    return user


def _require_evidence(scenario: Scenario, users: list[UserSummary], rates: list[float]) -> None:
    remedy = "Give more 'slots' or a shorter 'warmup'."
    if is_set_by_a_trace(scenario):
        remedy = "Fit 'slots' and 'warmup' to the trace, which is played once, or let it repeat."
    for user, rate in zip(users, rates, strict=True):
        if rate and user.verdict == "no_data":
            raise InputError(
                f"no packet of user {user.id} is delivered after the warm-up, so no trial could "
                f"judge it. {remedy}"
            )


def _worst_user(users: list[UserSummary], rates: list[float]) -> UserSummary | None:
    """Find the user who is furthest beyond its bounds, if any is.

    An open verdict is no pass by itself: what was measured must at least be within the bounds.
    """

    def fails(user: UserSummary) -> bool:
        if user.verdict == "no_data":
            return rates[user.id - 1] > 0
        if findings.is_open(user):
            delay = max(user.mean_delay or 0.0, user.delay_with_queued or 0.0)
            if _is_beyond(delay, user.delay_bound) or _is_beyond(user.loss, user.loss_bound):
                return True
        return user.verdict == "missed"

    def excess(user: UserSummary) -> tuple[bool, float]:
        if user.reason == "loss":
            return True, (user.loss or 0.0) / (user.loss_bound or math.ulp(1))
        if user.delay_bound is None:  # it has failed by a queue that keeps growing
            return not findings.is_open(user), math.inf
        return not findings.is_open(user), (user.mean_delay or math.inf) / user.delay_bound

    return max(filter(fails, users), key=excess, default=None)


def _is_beyond(measured: float | None, bound: float | None) -> bool:
    return measured is not None and bound is not None and measured > bound
