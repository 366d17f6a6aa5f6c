"""Policies side by side, on the same arrivals and fades."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from msgspec.structs import replace

from basestation.interface import BUILT_IN, Policy, Summary, check_policy, rivals
from underlay.experiments.workers import run_all
from underlay.results.tidy import in_ms
from underlay_core.limits import LONG_RUN
from underlay_core.model.traffic import ArrivalTrace
from underlay_core.program.wording import told_apart
from underlay_core.scenario.loading import change_scenario
from underlay_core.scenario.notes import notes_on, warn_of
from underlay_core.scenario.schema import Scenario


def lengthened(scenario: Scenario) -> Scenario:
    """Telling policies apart takes long runs; but a trace that is played once sets the length."""
    traffics = [user.traffic for user in scenario.users]
    if any(isinstance(traffic, ArrivalTrace) and not traffic.repeat for traffic in traffics):
        return scenario
    return change_scenario(scenario, {"slots": max(scenario.length or 0, LONG_RUN)})


def contenders(scenario: Scenario, policies: Sequence[str | type[Policy]]) -> list[Scenario]:
    """Unless built-in policies are named, they all take part, and so does the scenario's own."""
    if not any(policy in BUILT_IN for policy in policies):
        policies = [*rivals(scenario), scenario.policy.name, *policies]
    changed = (change_scenario(scenario, {"policy.name": policy}) for policy in policies)
    jobs = {job.policy.name: job for job in changed}
    for job in jobs.values():
        check_policy(job.policy)
    warn_of(notes_on(scenario))
    return list(jobs.values())


def ranked(
    jobs: list[Scenario], workers: int | None, on_done: Callable[[int], None]
) -> list[Summary]:
    """Those that keep the limits first, and among them the cheapest."""
    named = dict(zip(told_apart(job.policy.title for job in jobs), jobs, strict=True))
    summaries = (
        replace(one, policy=name) for name, one in run_all(named, workers, on_done).items()
    )
    return sorted(summaries, key=lambda s: (not s.within_limits, s.cost is None, s.cost))


def tidy_rows(summaries: list[Summary], bound: float | None) -> Iterator[dict[str, Any]]:
    for summary in summaries:
        for user in summary.users:
            yield {
                "policy": summary.policy,
                "user": user.id,
                "name": user.name,
                "mean_delay": user.mean_delay,
                "delay_ci95": user.delay_ci95,
                "delay_bound": user.delay_bound,
                "verdict": user.verdict,
                "cost": summary.cost,
                "lower_bound": bound,
                "overloaded": summary.overloaded,
                "violations": summary.interference.violations,
                "loss": user.loss,
                "loss_bound": user.loss_bound,
                "reason": user.reason,
                "slots_needed": user.slots_needed,
                **({} if summary.is_paper_channel else {"protected": summary.is_protected}),
                **in_ms(summary, user.mean_delay, user.delay_ci95),
            }
