"""Each user's and channel's part of the summary: the statistics, and the verdict on them."""

from collections.abc import Callable, Sequence

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from basestation.results import statistics, verdicts
from basestation.results.batch_means import Interval
from basestation.results.counters import Counters
from basestation.results.measures import UserSummary
from basestation.results.summary import ChannelSummary
from basestation.results.totals import totals_of
from basestation.results.verdicts import Evidence, Judgement
from underlay_core.errors import InputError
from underlay_core.model.primary import Channel
from underlay_core.model.radio import exceeds
from underlay_core.program.logs import log
from underlay_core.scenario.risks import slots_shut
from underlay_core.scenario.schema import Scenario, User

Leads = Callable[[NDArray[np.bool_]], NDArray[np.bool_]]  # who clearly ranks above these

_BURSTS = 10  # cycles of the slowest model, in which a queue's growth is more than a burst
_OPENINGS = 50  # times the slots for which a channel is shut at first, until that is forgotten
_STARVING = 10  # packets dropped with none delivered, which is more than bad luck
_SPARSE = 10.0  # how much longer a run should be that has packets in few of its batches


def summarise_users(
    scenario: Scenario,
    counters: Counters,
    slot: int,
    service_rates: list[float],
    leads: Leads,
    away: dict[int, int],
) -> list[UserSummary]:
    """Work out each user's measures, and judge its bounds.

    Args:
        scenario: What was run.
        counters: What was counted, up to `slot`.
        slot: How many slots were run.
        service_rates: Each user's μ, in packets a slot.
        leads: Given some users, it tells which users the policy clearly ranks above them.
        away: For how many slots each absent user has been so, by its index.
    """
    delays = [
        None if user.has_full_buffer else statistics.delays_of(counters, index)
        for index, user in enumerate(scenario.users)
    ]
    settling = _still_settling(scenario, slot, leads, delays)
    measured = slot - counters.batches.start
    cycle = scenario.slowest_cycle
    shortfall = verdicts.shortfall(measured, cycle, scenario.longest_period)
    if slot < counters.warmup:  # what it has measured is the slow start
        shortfall = max(shortfall, 2 * counters.warmup / max(slot, 1))

    def summarise(index: int, user: User) -> UserSummary:
        summary = totals_of(counters, index, user, slot, service_rates[index])
        if user.has_full_buffer:
            return summary
        found, evidence = delays[index], None
        if found:
            too_short = max(shortfall, _SPARSE) if found.is_sparse else shortfall
            with_queued = statistics.delay_with_queued(counters, index)
            evidence = Evidence(
                found.interval, found.is_correlated, too_short, settling[index], with_queued
            )
        loss, of_loss = _loss_of(counters, index, user)
        behind = statistics.falls_behind(counters, index)
        growing = behind == "queue" and measured > _BURSTS * cycle
        overflows = behind and 2 * counters.dropped_from_front(index) <= counters.dropped[index]
        too_long = (user.delay_bound or np.inf) + 1 if counters.queue[index] else np.inf
        is_stuck = slot - counters.last_empty[index] > too_long
        loses_all = statistics.dropped_since_warmup(counters, index) >= _STARVING
        if away.get(index, 0) > too_long:
            of_delay = Judgement("missed", "absent")
        elif growing:
            of_delay = Judgement("missed", "overloaded")
        elif evidence:
            of_delay = verdicts.judge_delay(evidence, user.delay_bound)
        elif is_stuck or (loses_all and of_loss.verdict != "missed"):
            of_delay = Judgement("missed", "starved")
        else:
            of_delay = Judgement("no_data", "no_packets")
        judgement = verdicts.worst([of_delay, of_loss])
        if behind == "drops":  # of two reasons that are as bad, the loss is then the one to give
            judgement = verdicts.worst([of_loss, of_delay])

        summary = replace(
            summary,
            mean_delay=found and found.interval.mean,
            delay_ci95=found and found.interval.half_width,
            delay_ci_reliable=evidence and evidence.is_reliable,
            delay_with_queued=evidence and evidence.with_queued,
            delay_p99=found and found.p99,
            loss=loss.mean,
            loss_ci95=loss.half_width,
        )
        if not user.has_bounds and (found or not summary.arrived):  # to starve is still to fail
            return summary
        return replace(
            summary,
            verdict=judgement.verdict,
            reason=judgement.reason,
            slots_needed=verdicts.slots_needed(judgement, slot),
            overloaded=growing or bool(overflows and of_loss.verdict == "missed"),
        )

    return [summarise(index, user) for index, user in enumerate(scenario.users)]


def _loss_of(counters: Counters, index: int, user: User) -> tuple[Interval, Judgement]:
    """Estimate a user's loss, and judge it. Without a bound, a replaced packet is no loss."""
    if user.loss_bound is None:
        lost = counters.dropped[index] - counters.replaced[index]
        return Interval(lost / max(counters.arrived[index], 1)), Judgement("met", "below_bound")
    buffer = 1 if user.keeps_newest else user.buffer
    loss = statistics.loss_of(counters, index, buffer, user.deadline)
    return loss, verdicts.judge_loss(loss, user.loss_bound)


def total_cost(users: Sequence[User], results: list[UserSummary], is_final: bool) -> float | None:
    """Add up the users' costs, Σ h(mean delay).

    There is no cost if a user had packets and none was measured, as when it was starved: leaving
    that user out would flatter the policy. Nor is there one if no packet arrived at all, or where
    a user's h is undefined.
    """
    active = [result for result in results if result.arrived and not result.full_buffer]
    if not active or any(result.mean_delay is None for result in active):
        return None
    pairs = zip(users, (result.mean_delay for result in results), strict=True)
    try:
        return sum((user.cost.of(delay) for user, delay in pairs if delay is not None), 0.0)
    except InputError as error:
        if is_final:
            log.warning("the run has no cost: %s", error)
        return None


def _still_settling(
    scenario: Scenario, slot: int, leads: Leads, delays: list[statistics.Delays | None]
) -> list[bool]:
    """Tell for each user whether it is above its bound only because the policy has not settled.

    A user above its bound gains on those with slack. Until it leads them, it may yet keep its
    bound. The same holds while the queues that grew before a channel first opened weigh on the run.
    """
    pairs = list(zip(delays, (user.delay_bound or np.inf for user in scenario.users), strict=True))
    has_slack = np.array([bool(one and one.interval.upper < bound) for one, bound in pairs])
    is_above = np.array([bool(one and one.interval.mean > bound) for one, bound in pairs])
    if any(slot < _OPENINGS * shut < np.inf for shut in slots_shut(scenario)):
        return [bool(one) for one in is_above]
    try:
        ahead = np.asarray(leads(has_slack), dtype=bool).reshape(len(pairs))
    except Exception:  # a user's subclass may have put anything in place of what this reads
        return [False] * len(pairs)
    settling: list[bool] = (is_above & ~ahead).tolist()
    return settling


def summarise_channel(
    number: int,
    channel: Channel,
    limit: float,
    active: int,
    violations: int,
    total: float,
    peak: float,
) -> ChannelSummary:
    """Judge whether a channel's primary user was protected.

    `limit` is its peak limit, and `active` counts the slots in which it was on. `total` and `peak`
    are the sum and the highest of the interference in those slots.
    """
    mean, mean_limit = float(total) / max(active, 1), channel.mean_interference_limit
    too_often = exceeds(violations, (channel.violation_share or 0.0) * active)
    return ChannelSummary(
        id=number,
        active_slots=active,
        violations=violations,
        mean_interference=mean,
        max_interference=float(peak),
        interference_limit=limit,
        mean_interference_limit=mean_limit,
        violation_share=channel.violation_share,
        protected=not (too_often or exceeds(mean, mean_limit or np.inf)),
    )
