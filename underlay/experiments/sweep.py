"""A grid of scenarios, each run with several seeds, as a tidy table."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msgspec import UNSET

from basestation.interface import CUTS, Summary, check_policy, pooled
from underlay.experiments.finished_runs import open_finished_runs
from underlay.experiments.grid import Point
from underlay.experiments.overall import COST
from underlay.experiments.shown import Plottable, tabulated
from underlay.experiments.tidy import user_rows
from underlay.experiments.workers import run_jobs
from underlay.simulator.runner import require_simulable
from underlay_core.errors import InputError
from underlay_core.limits import MAX_RUNS, MAX_USER_RUNS, require_at_most
from underlay_core.program.logs import log
from underlay_core.program.wording import told_apart
from underlay_core.scenario.attachments import unstored_files_of
from underlay_core.scenario.loading import with_seed
from underlay_core.scenario.notes import notes_on, warn_of
from underlay_core.scenario.schema import Scenario
from underlay_core.scenario.storing import store
from underlay_core.usercode.needed import Hashes

_COLUMNS = (
    "user", "name", "seeds", "mean_delay", "delay_ci95", "delay_bound", "verdict", "cost",
    "cost_ci95", "overloaded", "violations", "dropped", "outages", "error", "loss", "loss_bound",
    "reason", "slots_needed", "protected", "outcome",
)  # fmt: skip


@dataclass
class PointResult:
    """One point of a sweep, with the runs of its seeds once `carry_out` has made them."""

    point: Point
    scenarios: dict[str, Scenario] = field(default_factory=dict)  # by fingerprint, one a seed
    runs: list[Summary] = field(default_factory=list)
    error: str | None = None

    @functools.cached_property
    def summary(self) -> Summary | None:
        """The runs pooled over the seeds, or None if one failed: the others would flatter."""
        return None if self.error else pooled(self.runs, next(iter(self.scenarios.values())))


def plan(load: Callable[[Point], Scenario], grid: list[Point], seeds: int) -> list[PointResult]:
    """Load each point's scenario, once for each seed.

    A point with a wrong value gets an error, and the others go on. If all points are wrong, that
    is raised as an InputError.
    """
    runs = len(grid) * seeds
    require_at_most(MAX_RUNS, runs, "runs, points times seeds,")
    values = (value for point in grid for value in point.values())
    classes = dict.fromkeys(value for value in values if isinstance(value, type))
    labels = dict(zip(classes, told_apart(one.__name__ for one in classes), strict=True))
    results = []
    checked, notes = set(), list[str]()
    for point in grid:
        named = {key: labels[one] if isinstance(one, type) else one for key, one in point.items()}
        result = PointResult(named)
        results.append(result)
        try:
            scenario = load(point)
            require_simulable(scenario)
            if scenario.policy.name not in checked:
                check_policy(scenario.policy)
                checked.add(scenario.policy.name)
        except InputError as error:
            result.error = str(error)
            continue
        require_at_most(MAX_USER_RUNS, runs * len(scenario.users), "runs times users")
        notes += notes_on(scenario)
        seeded = (with_seed(scenario, scenario.seed + offset) for offset in range(seeds))
        result.scenarios = {store(scenario).fingerprint: scenario for scenario in seeded}
    if all(result.error for result in results):
        raise InputError(results[0].error)
    warn_of(notes)
    return results


def carry_out(
    results: list[PointResult],
    folder: Path | None,
    workers: int | None,
    scheduler: str | None,
    on_done: Callable[[int], None],
) -> None:
    """Run what the folder does not hold yet, and give each point its runs or its error."""
    wanted = {key: scenario for result in results for key, scenario in result.scenarios.items()}
    errors = {}
    with open_finished_runs(folder) as finished:
        jobs = {key: scenario for key, scenario in wanted.items() if key not in finished.runs}
        if before := len(wanted) - len(jobs):
            log.info("%d of %d runs were done before", before, len(wanted))
        if again := len(finished.outdated & jobs.keys()):
            log.info("%d runs are done again, since Underlay or their files have changed", again)
        files: dict[str, Hashes] = {}  # as they are before any run; all seeds have the same
        for result in results:
            for first in itertools.islice(result.scenarios.values(), 1):
                files |= dict.fromkeys(result.scenarios, unstored_files_of(first))
        for done, (key, outcome) in enumerate(run_jobs(jobs, workers, scheduler), start=before + 1):
            if isinstance(outcome, str):
                errors[key] = outcome
            else:
                finished.add(key, outcome, files[key])
            on_done(done)
    for result in results:
        result.runs = [finished.runs[key] for key in result.scenarios if key in finished.runs]
        failures = (errors[key] for key in result.scenarios if key in errors)
        result.error = next(failures, result.error)


def failure_of(results: list[PointResult]) -> str | None:
    """Say how many points failed and why the first did, or give None if none did."""
    if errors := [result.error for result in results if result.error]:
        return f"{len(errors)} of {len(results)} points failed. The first: {errors[0]}"
    return None


def runs_of(results: list[PointResult]) -> list[Summary]:
    """List the runs of all points."""
    return [run for result in results for run in result.runs]


def tidy_rows(results: list[PointResult], asked: Sequence[Plottable]) -> Iterator[dict[str, Any]]:
    """Make a row for each point and user. Counts are sums over the seeds."""
    has_channels = not all(run.is_paper_channel for run in runs_of(results))
    shown = tabulated(runs_of(results), asked)
    for result in results:
        if (run := result.summary) is None:
            yield {**result.point, "seeds": 0, "error": result.error}
            continue
        of_all = {
            "seeds": len(result.runs),
            **COST.cells(run),
            "overloaded": run.overloaded,
            "violations": run.interference.violations,
            "error": result.error,
            "outcome": run.outcome,
        }
        if has_channels:
            of_all["protected"] = run.is_protected
        if run.cut_frames:
            of_all["cut_frames"] = run.cut_frames
        if isinstance(run.false_alarm, float):
            of_all["false_alarm"] = run.false_alarm
        for channel in run.channels:
            if channel.scanned_slots is not UNSET:
                of_all[f"scanned_share_{channel.id}"] = channel.scanned_slots / run.slots
            cuts = {f"{key}_{channel.id}": getattr(channel, key) for key in CUTS}
            of_all |= {column: share for column, share in cuts.items() if share is not UNSET}
        for measure in shown.of_all:
            of_all |= measure.cells(run)
        for row in user_rows(run.users, _COLUMNS, shown.of_each, **of_all):
            yield result.point | row
