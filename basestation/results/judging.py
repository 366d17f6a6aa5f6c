"""Each user's part of the summary: the counters's statistics, and the verdict on them."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from basestation.results import verdicts
from basestation.results.counters import Counters
from basestation.results.statistics import Delays, delays_of, keeps_growing, loss_of
from basestation.results.summary import UserSummary
from basestation.results.verdicts import Evidence, Judgement
from underlay_core.errors import InputError
from underlay_core.program.logs import log
from underlay_core.scenario.schema import Scenario, User

Leads = Callable[[NDArray[np.bool_]], NDArray[np.bool_]]  # a policy's `_clearly_leads`

_SLACK = 0.9  # a user whose mean delay is below this share of its bound could give way


def summarise_users(
    scenario: Scenario,
    counters: Counters,
    slot: int,
    service_rates: list[float],
    leads: Leads,
    away: dict[int, int],
) -> list[UserSummary]:
    """`away` has the slots for which each absent user has been so."""
    indexes = range(len(scenario.users))
    delays = [delays_of(counters, index) for index in indexes]
    settling = _still_settling(scenario, leads, delays)
    measured, cycle = slot - counters.batches.start, scenario.slowest_cycle

    def summarise(index: int) -> UserSummary:
        user, found = scenario.users[index], delays[index]
        evidence = found and Evidence(
            found.interval,
            found.is_correlated,
            verdicts.shortfall(measured, cycle, found.is_sparse),
            settling[index],
        )
        loss, growing = loss_of(counters, index), keeps_growing(counters, index)
        too_long = user.delay_bound + 1 if counters.queue[index] else np.inf
        if away.get(index, 0) > too_long:
            of_delay = Judgement("missed", "absent")
        elif growing:
            of_delay = Judgement("missed", "overloaded")
        elif evidence:
            of_delay = verdicts.judge_delay(evidence, user.delay_bound)
        elif slot - counters.last_empty[index] > too_long:
            of_delay = Judgement("missed", "starved")
        else:
            of_delay = Judgement("no_data", "no_packets")
        judgement = verdicts.worst([of_delay, verdicts.judge_loss(loss, user.loss_bound)])
        return UserSummary(
            id=index + 1,
            name=user.name,
            mean_delay=found.interval.mean if found else None,
            delay_ci95=found.interval.half_width if found else None,
            delay_ci_reliable=evidence.is_reliable if evidence else None,
            delay_p99=found.p99 if found else None,
            delay_bound=user.delay_bound,
            loss=loss.mean,
            loss_bound=user.loss_bound,
            verdict=judgement.verdict,
            reason=judgement.reason,
            slots_needed=verdicts.slots_needed(judgement, slot),
            overloaded=growing,
            service_rate=service_rates[index],
            arrived=counters.arrived[index],
            delivered=counters.delivered[index],
            queued=counters.queue[index],
            dropped=counters.dropped[index],
            lost=counters.lost[index],
            outages=counters.outages[index],
        )

    return [summarise(index) for index in indexes]


def total_cost(users: Sequence[User], results: list[UserSummary], is_final: bool) -> float | None:
    """Σ h(mean delay). There is none if a user was starved, or its h is undefined there."""
    if any(result.mean_delay is None and result.verdict == "missed" for result in results):
        return None
    pairs = zip(users, (result.mean_delay for result in results), strict=True)
    try:
        return sum((user.cost.of(delay) for user, delay in pairs if delay is not None), 0.0)
    except InputError as error:
        if is_final:
            log.warning("the run has no cost: %s", error)
        return None


def _still_settling(scenario: Scenario, leads: Leads, delays: list[Delays | None]) -> list[bool]:
    """A user above its bound gains on those with slack. Until it leads them, it may yet keep it."""
    shares = np.array(
        [
            found.interval.mean / user.delay_bound if found else np.nan
            for found, user in zip(delays, scenario.users, strict=True)
        ]
    )
    try:
        ahead = np.asarray(leads(shares < _SLACK), dtype=bool).reshape(len(shares))
    except Exception:  # a user's subclass may have put anything in place of what this reads
        return [False] * len(shares)
    settling: list[bool] = ((shares > 1) & ~ahead).tolist()
    return settling
