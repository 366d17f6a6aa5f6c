"""Policies side by side, on the same arrivals and fades."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

from msgspec.structs import replace

from basestation.interface import (
    BUILT_IN,
    Policy,
    Summary,
    check_policy,
    cycles_of,
    findings,
    rivals,
    verdicts,
)
from underlay.experiments import overall
from underlay.experiments.shown import Shown, tabulated
from underlay.experiments.tidy import user_rows
from underlay.experiments.workers import run_all
from underlay.simulator.runner import require_simulable
from underlay_core.limits import LONG_RUN
from underlay_core.model.traffic import ArrivalTrace
from underlay_core.program.wording import told_apart
from underlay_core.scenario.loading import Changes, as_scenario, change_scenario
from underlay_core.scenario.notes import notes_on, warn_of
from underlay_core.scenario.schema import Scenario

_COLUMNS = (
    "policy", "user", "name", "mean_delay", "delay_ci95", "delay_bound", "verdict", "cost",
    "lower_bound", "overloaded", "violations", "loss", "loss_bound", "reason", "slots_needed",
    "protected", "outcome",
)  # fmt: skip

_LONGEST_BY_DEFAULT = 10 * LONG_RUN


def is_set_by_a_trace(scenario: Scenario) -> bool:
    """Tell whether a trace that is played once sets the length of the run."""
    traffics = [user.traffic for user in scenario.users]
    return any(isinstance(traffic, ArrivalTrace) and not traffic.repeat for traffic in traffics)


def long_scenario(source: Scenario | str | Path, changes: Changes) -> Scenario:
    """Load a scenario for runs that are long enough to tell policies apart.

    It keeps its length if it is given as an object, if `changes` set that, or if a trace does.
    Slow models, such as users who move, make it longer.
    """
    scenario = as_scenario(source, changes)
    is_meant = isinstance(source, Scenario) or changes.get("slots") is not None
    if not (is_meant or is_set_by_a_trace(scenario)):
        for_its_models = min(math.ceil(cycles_of(scenario).enough_slots), _LONGEST_BY_DEFAULT)
        slots = max(scenario.length or 0, LONG_RUN, for_its_models)
        scenario = change_scenario(scenario, {"slots": slots})
    return require_simulable(scenario)


def contenders(scenario: Scenario, policies: Sequence[str | type[Policy]]) -> list[Scenario]:
    """Make a scenario for each policy to compare.

    Unless built-in policies are named, they all take part, and so does the scenario's own.
    """
    if not any(policy in BUILT_IN for policy in policies):
        policies = [*rivals(scenario), scenario.policy.name, *policies]
    changed = (change_scenario(scenario, {"policy.name": policy}) for policy in policies)
    jobs = {job.policy.name: job for job in changed}
    for job in jobs.values():
        check_policy(job.policy)
    warn_of(note for job in jobs.values() for note in notes_on(job))
    return list(jobs.values())


def ranked(
    jobs: list[Scenario], workers: int | None, on_done: Callable[[int], None]
) -> list[Summary]:
    """Run each job, and put the best first: bounds kept, open or missed, and then by the goal."""
    named = dict(zip(told_apart(job.policy.title for job in jobs), jobs, strict=True))
    summaries = run_all(named, workers, on_done)
    return sorted((replace(one, policy=name) for name, one in summaries.items()), key=_rank)


def goal_of(summary: Summary) -> overall.Overall:
    """Choose what policies are ranked by, once their bounds stand alike.

    Beside a full buffer it is the geometric mean of the throughputs, which weighs both their size
    and their fairness. Else it is the age if a user keeps only its newest packet, or the cost.
    """
    if any(user.full_buffer for user in summary.users):
        return overall.GEOMETRIC_MEAN
    if overall.keeping_newest(summary):
        return overall.AVERAGE_AGE
    return overall.COST


def _rank(summary: Summary) -> tuple[float, ...]:
    """Put the outcome first. Of open runs, those that measured beyond a bound come last."""
    outcome = findings.standing(summary)
    beyond = max(1.0, *(user.share_of_bounds for user in summary.users)) if outcome == "open" else 1
    goal = goal_of(summary)
    value = goal.estimate(summary).mean
    scores = [math.inf if value is None else value]
    if goal is overall.GEOMETRIC_MEAN:  # it is 0 for every policy that starves a user
        scores = [-(value or 0.0), -(summary.throughput or 0.0)]
    cost = math.inf if summary.cost is None else summary.cost
    return get_args(verdicts.Outcome).index(outcome), beyond, *scores, cost


def compared(summaries: Sequence[Summary]) -> Shown:
    """Choose the measures that a comparison tabulates: those that matter, and the goal."""
    goal = goal_of(summaries[0])
    return tabulated(summaries, [goal] if any(map(goal.matters, summaries)) else [])


def tidy_rows(summary: Summary, **of_all: object) -> Iterator[dict[str, Any]]:
    """Make a row for each user of one run. `of_all` may give the `lower_bound`."""
    of_all.update(policy=summary.policy, cost=summary.cost, overloaded=summary.overloaded)
    of_all.update(violations=summary.interference.violations, outcome=summary.outcome)
    if summary.cut_frames:
        of_all["cut_frames"] = summary.cut_frames
    if not summary.is_paper_channel:
        of_all["protected"] = summary.is_protected
    shown = compared([summary])
    for measure in shown.of_all:
        of_all |= measure.cells(summary)
    return user_rows(summary.users, _COLUMNS, shown.of_each, **of_all)
