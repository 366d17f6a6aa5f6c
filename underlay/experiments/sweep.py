"""A grid of scenarios, each run with several seeds, as a tidy table and a plot."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from msgspec.structs import replace

from basestation.policies import find_policy
from basestation.statistics import Verdict, verdict_on
from basestation.summary import Summary
from underlay.experiments import plotting
from underlay.experiments.estimates import Estimate, cost_of, delay_of
from underlay.experiments.grid import Point
from underlay.experiments.logbook import Logbook
from underlay.experiments.workers import run_jobs
from underlay.simulator.runner import require_simulable
from underlay_core.errors import InputError, printable
from underlay_core.logs import log
from underlay_core.scenario.schema import Scenario
from underlay_core.scenario.storing import store

_LEGEND_ENTRIES = 16


@dataclass
class PointResult:
    point: Point
    scenarios: dict[str, Scenario] = field(default_factory=dict)  # by fingerprint, one a seed
    runs: list[Summary] = field(default_factory=list)
    error: str | None = None

    @property
    def users(self) -> range:
        return range(len(self.runs[0].users) if self.runs else 0)

    def verdict(self, user: int) -> Verdict:
        results, delay = [run.users[user] for run in self.runs], delay_of(self.runs, user)
        if any(result.overloaded for result in results):
            return "missed"
        if delay.mean is None:
            return "missed" if any(result.verdict == "missed" for result in results) else "no_data"
        return verdict_on(delay.mean, delay.ci95, results[0].delay_bound)


def plan(load: Callable[[Point], Scenario], grid: list[Point], seeds: int) -> list[PointResult]:
    """A point with a wrong value fails alone. If all are wrong, the command is."""
    results = [PointResult(point) for point in grid]
    for result in results:
        try:
            scenario = load(result.point)
            require_simulable(scenario)
            find_policy(scenario.policy)
        except InputError as error:
            result.error = str(error)
            continue
        seeded = (replace(scenario, seed=scenario.seed + offset) for offset in range(seeds))
        result.scenarios = {store(scenario).fingerprint: scenario for scenario in seeded}
    if all(result.error for result in results):
        raise InputError(results[0].error)
    return results


def carry_out(
    results: list[PointResult],
    logbook: Logbook,
    workers: int | None,
    scheduler: str | None,
    on_done: Callable[[int], None],
) -> None:
    wanted = {key: scenario for result in results for key, scenario in result.scenarios.items()}
    jobs = [(key, scenario) for key, scenario in wanted.items() if key not in logbook.runs]
    if len(jobs) < len(wanted):
        log.info("%d of %d runs were done before", len(wanted) - len(jobs), len(wanted))
    errors = {}
    outcomes = run_jobs(jobs, workers, scheduler) if jobs else ()
    for done, (key, outcome) in enumerate(outcomes, start=len(wanted) - len(jobs) + 1):
        if isinstance(outcome, str):
            errors[key] = outcome
        else:
            logbook.add(key, outcome)
        on_done(done)
    for result in results:
        result.runs = [logbook.runs[key] for key in result.scenarios if key in logbook.runs]
        result.error = next(
            (errors[key] for key in result.scenarios if key in errors), result.error
        )


def tidy_rows(results: list[PointResult]) -> Iterator[dict[str, Any]]:
    """A row for each point and user. Counts are sums over the seeds."""
    for result in results:
        runs, cost = result.runs, cost_of(result.runs)
        for user in result.users:
            delay, own = delay_of(runs, user), [run.users[user] for run in runs]
            yield {
                **result.point,
                "user": user + 1,
                "name": own[0].name,
                "seeds": len(runs),
                "mean_delay": delay.mean,
                "delay_ci95": delay.ci95,
                "delay_bound": own[0].delay_bound,
                "verdict": result.verdict(user),
                "cost": cost.mean,
                "cost_ci95": cost.ci95,
                "overloaded": any(run.overloaded for run in runs),
                "violations": sum(run.interference.violations for run in runs),
                "dropped": sum(one.dropped for one in own),
                "outages": sum(one.outages for one in own),
                "error": result.error,
            }
        if not runs:
            yield {**result.point, "seeds": 0, "error": result.error}


def plot(results: list[PointResult], path: Path) -> None:
    """Along the first key that is a number. The other keys each get a curve."""
    keys = list(results[0].point)
    numeric = [key for key in keys if all(_is_number(result.point[key]) for result in results)]
    along = (numeric or keys)[0]
    curves: dict[str, list[PointResult]] = {}
    for result in sorted(results, key=lambda result: result.point[along]) if numeric else results:
        others = (f"{key} = {value}" for key, value in result.point.items() if key != along)
        curves.setdefault(printable(", ".join(others)), []).append(result)

    with plotting.figure(path, panels=2, size=(9.5, 3.8)) as (costs, delays):
        for style, (name, points) in enumerate(curves.items()):
            x = [point.point[along] if numeric else str(point.point[along]) for point in points]
            look = {} if numeric else {"linestyle": "none"}
            plotting.curve(costs, x, [cost_of(p.runs) for p in points], style, label=name, **look)
            _plot_delays(delays, x, points, style if name else None, look)
        costs.set(xlabel=along, ylabel="cost")
        delays.set(xlabel=along, ylabel="mean delay (slots)")
        plotting.log_scale_if_wide(costs, "y", [cost_of(result.runs).mean for result in results])
        means = [delay_of(result.runs, user).mean for result in results for user in result.users]
        plotting.log_scale_if_wide(delays, "y", means)
        for axes in (costs, delays):
            if numeric:
                plotting.log_scale_if_wide(axes, "x", [result.point[along] for result in results])
            else:
                axes.tick_params(axis="x", labelrotation=20)
            if 1 < len(axes.get_legend_handles_labels()[1]) <= _LEGEND_ENTRIES:
                axes.legend()


def _plot_delays(
    axes: Axes, x: list[Any], points: list[PointResult], style: int | None, look: dict[str, Any]
) -> None:
    """Among several curves, the colour says which curve and the marker which user."""
    for user in max((point.users for point in points), key=len):
        y = [delay_of(p.runs, user) if user in p.users else Estimate(None, None) for p in points]
        own = {
            "marker": plotting.MARKERS[user % len(plotting.MARKERS)],
            "linestyle": "-" if style is None else ("-", "--", ":", "-.")[user % 4],
            "label": None if style else f"user {user + 1}",
        }
        plotting.curve(axes, x, y, user if style is None else style, **own | look)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
