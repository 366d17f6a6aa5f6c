"""A grid of scenarios, each run with several seeds, as a tidy table."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from basestation.interface import Summary, check_policy, seeds
from underlay.experiments.finished_runs import FinishedRuns
from underlay.experiments.grid import Point
from underlay.experiments.workers import run_jobs
from underlay.results.tidy import in_ms
from underlay.simulator.runner import require_simulable
from underlay_core.errors import InputError
from underlay_core.program.logs import log
from underlay_core.program.wording import told_apart
from underlay_core.scenario.loading import with_seed
from underlay_core.scenario.notes import notes_on, warn_of
from underlay_core.scenario.schema import Scenario
from underlay_core.scenario.storing import store


@dataclass
class PointResult:
    point: Point
    scenarios: dict[str, Scenario] = field(default_factory=dict)  # by fingerprint, one a seed
    runs: list[Summary] = field(default_factory=list)
    error: str | None = None

    @property
    def users(self) -> range:
        return range(len(self.runs[0].users) if self.runs else 0)

    @property
    def is_protected(self) -> bool:
        return all(run.is_protected for run in self.runs)

    @property
    def is_overloaded(self) -> bool:
        """In most runs: one in many may look so by chance."""
        return sum(run.overloaded for run in self.runs) > len(self.runs) / 2

    @property
    def verdicts(self) -> list[seeds.UserVerdict]:
        return [seeds.verdict_of(self.runs, user) for user in self.users]


def plan(load: Callable[[Point], Scenario], grid: list[Point], seeds: int) -> list[PointResult]:
    """A point with a wrong value fails alone. If all are wrong, the command is."""
    classes = dict.fromkeys(
        one for point in grid for one in point.values() if isinstance(one, type)
    )
    labels = dict(zip(classes, told_apart(one.__name__ for one in classes), strict=True))
    results = [
        PointResult(
            {key: labels[one] if isinstance(one, type) else one for key, one in point.items()}
        )
        for point in grid
    ]
    checked, notes = set(), list[str]()
    for point, result in zip(grid, results, strict=True):
        try:
            scenario = load(point)
            require_simulable(scenario)
            if scenario.policy.name not in checked:
                check_policy(scenario.policy)
                checked.add(scenario.policy.name)
        except InputError as error:
            result.error = str(error)
            continue
        notes += notes_on(scenario)
        seeded = (with_seed(scenario, scenario.seed + offset) for offset in range(seeds))
        result.scenarios = {store(scenario).fingerprint: scenario for scenario in seeded}
    if all(result.error for result in results):
        raise InputError(results[0].error)
    warn_of(notes)
    return results


def carry_out(
    results: list[PointResult],
    finished: FinishedRuns,
    workers: int | None,
    scheduler: str | None,
    on_done: Callable[[int], None],
) -> None:
    wanted = {key: scenario for result in results for key, scenario in result.scenarios.items()}
    jobs = [(key, scenario) for key, scenario in wanted.items() if key not in finished.runs]
    if len(jobs) < len(wanted):
        log.info("%d of %d runs were done before", len(wanted) - len(jobs), len(wanted))
    errors = {}
    outcomes = run_jobs(jobs, workers, scheduler) if jobs else ()
    for done, (key, outcome) in enumerate(outcomes, start=len(wanted) - len(jobs) + 1):
        if isinstance(outcome, str):
            errors[key] = outcome
        else:
            finished.add(key, outcome)
        on_done(done)
    for result in results:
        result.runs = [finished.runs[key] for key in result.scenarios if key in finished.runs]
        result.error = next(
            (errors[key] for key in result.scenarios if key in errors), result.error
        )


def failure_of(results: list[PointResult]) -> str | None:
    errors = [result.error for result in results if result.error]
    return (
        f"{len(errors)} of {len(results)} points failed. The first: {errors[0]}" if errors else None
    )


def tidy_rows(results: list[PointResult]) -> Iterator[dict[str, Any]]:
    """A row for each point and user. Counts are sums over the seeds."""
    has_channels = not all(run.is_paper_channel for result in results for run in result.runs)
    for result in results:
        runs, cost = result.runs, seeds.cost_of(result.runs)
        for user, judged in enumerate(result.verdicts):
            delay, own = seeds.delay_of(runs, user), [run.users[user] for run in runs]
            yield {
                **result.point,
                "user": user + 1,
                "name": own[0].name,
                "seeds": len(runs),
                "mean_delay": delay.mean,
                "delay_ci95": delay.ci95,
                "delay_bound": own[0].delay_bound,
                "verdict": judged.verdict,
                "cost": cost.mean,
                "cost_ci95": cost.ci95,
                "overloaded": result.is_overloaded,
                "violations": sum(run.interference.violations for run in runs),
                "dropped": sum(one.dropped for one in own),
                "outages": sum(one.outages for one in own),
                "error": result.error,
                "loss": seeds.loss_of(runs, user),
                "loss_bound": own[0].loss_bound,
                "reason": judged.reason,
                "slots_needed": judged.slots_needed,
                **({"protected": result.is_protected} if has_channels else {}),
                **in_ms(runs[0], delay.mean, delay.ci95),
            }
        if not runs:
            yield {**result.point, "seeds": 0, "error": result.error}
