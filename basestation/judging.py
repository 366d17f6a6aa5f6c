"""Each user's part of the summary: the ledger's statistics, and the verdict on them."""

import numpy as np

from basestation import verdicts
from basestation.policy import Policy
from basestation.scheduler import Scheduler
from basestation.statistics import Delays, delays_of, keeps_growing, loss_of
from basestation.summary import UserSummary
from basestation.verdicts import Evidence, Judgement
from underlay_core.scenario.schema import Scenario

_SLACK = 0.9  # a user whose mean delay is below this share of its bound could give way


def summarise_users(
    scenario: Scenario, scheduler: Scheduler, policy: Policy, away: dict[int, int]
) -> list[UserSummary]:
    """`away` has the slots for which each absent user has been so."""
    ledger, slot = scheduler.ledger, scheduler.slot
    delays = [delays_of(ledger, index) for index in range(scheduler.users)]
    settling = _still_settling(scenario, policy, delays)
    measured, cycle = slot - ledger.batches.start, scenario.slowest_cycle

    def summarise(index: int) -> UserSummary:
        user, found = scenario.users[index], delays[index]
        evidence = found and Evidence(
            found.interval,
            found.is_correlated,
            verdicts.shortfall(measured, cycle, found.is_sparse),
            settling[index],
        )
        loss, growing = loss_of(ledger, index), keeps_growing(ledger, index)
        too_long = user.delay_bound + 1 if ledger.queue[index] else np.inf
        if away.get(index, 0) > too_long:
            of_delay = Judgement("missed", "absent")
        elif growing:
            of_delay = Judgement("missed", "overloaded")
        elif evidence:
            of_delay = verdicts.judge_delay(evidence, user.delay_bound)
        elif slot - ledger.last_empty[index] > too_long:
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
            service_rate=float(scheduler.network.service_rate[index]),
            arrived=ledger.arrived[index],
            delivered=ledger.delivered[index],
            queued=ledger.queue[index],
            dropped=ledger.dropped[index],
            lost=ledger.lost[index],
            outages=ledger.outages[index],
        )

    return [summarise(index) for index in range(scheduler.users)]


def _still_settling(scenario: Scenario, policy: Policy, delays: list[Delays | None]) -> list[bool]:
    """A user above its bound gains on those with slack. Until it leads them, it may yet keep it."""
    shares = np.array(
        [
            found.interval.mean / user.delay_bound if found else np.nan
            for found, user in zip(delays, scenario.users, strict=True)
        ]
    )
    try:
        leads = np.asarray(policy._clearly_leads(shares < _SLACK), dtype=bool).reshape(len(shares))
    except Exception:  # a user's subclass may have put anything in place of what this reads
        return [False] * len(shares)
    settling: list[bool] = ((shares > 1) & ~leads).tolist()
    return settling
