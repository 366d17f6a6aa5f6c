"""`sweep`, `compare` and `capacity` for Python. Each gives a table that can draw itself."""

import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from basestation.interface import Policy, Summary
from underlay.experiments import compare as comparing
from underlay.experiments import shown
from underlay.experiments import sweep as sweeping
from underlay.experiments.capacity import find_capacity
from underlay.experiments.grid import grid_of
from underlay.experiments.rows import Capacity, Comparison, Sweep
from underlay_core.errors import InputError
from underlay_core.limits import MAX_RUNS
from underlay_core.program.logs import log
from underlay_core.program.writing import make_folder
from underlay_core.scenario.loading import as_scenario, change_scenario
from underlay_core.scenario.schema import Scenario

Source = Scenario | str | Path
PolicyName = str | type[Policy]


def sweep(
    scenario: Source,
    vary: Mapping[str, Iterable[Any]],
    *,
    seeds: int = 4,
    plot: Iterable[str] | str = (),
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Sweep:
    """Simulate every combination of the values of these dotted keys, with several seeds.

    Args:
        scenario: A scenario, its file, or the name of a bundled one.
        vary: The values for each key, such as `{"policy.V": [10, 100]}`.
        seeds: How many seeds each point runs with. They count up from the scenario's.
        plot: The measures that the figure draws, such as `["throughput", "fairness"]`. The table
            then has them too. By default both have those that matter to the scenario.
        out: A folder for sweep.csv, sweep.png and the finished runs. A sweep that is repeated
            there runs only what is missing. With None, nothing is written.
        workers: How many local processes run it. The default is one for each core.
        scheduler: The address of a Dask scheduler, whose cluster then runs it instead.

    Returns:
        A table with a row for each point and user. A point that fails is logged, and has its
        `error` in the table.

    Raises:
        InputError: If an argument is wrong, if every point is, if `out` holds something else, or
            if no scheduler answers.
        RunError: If the scheduler goes away, or a worker has another build of Underlay.
    """
    _require_count("seeds", seeds)
    _require_count("workers", 1 if workers is None else workers)
    if not (isinstance(vary, Mapping) and vary):
        raise InputError('vary must map keys to their values, as in {"policy.V": [10, 100]}')
    grid = grid_of({key: _listed(key, values) for key, values in vary.items()})
    base, asked = as_scenario(scenario), shown.named(plot)
    results = sweeping.plan(lambda point: change_scenario(base, point), grid, seeds)
    folder = None if out is None else make_folder(Path(out), "sweep")
    sweeping.carry_out(results, folder, workers, scheduler, _unseen)
    if failure := sweeping.failure_of(results):
        log.warning("%s", failure)
    table = Sweep(results, asked)
    if folder:
        table.write(folder)
    return table


def compare(
    scenario: Source,
    policies: Iterable[PolicyName] | PolicyName = (),
    *,
    slots: int | None = None,
    workers: int | None = None,
) -> Comparison:
    """Simulate several policies on the same arrivals and fades, and rank them.

    Args:
        scenario: A scenario, its file, or the name of a bundled one.
        policies: Names of built-in policies, `"file.py:Name"`, or subclasses of `Policy`. Unless
            a built-in one is named, they all take part, and so does the scenario's own.
        slots: The length of each run. By default a `Scenario` keeps its own, and one that is
            loaded here runs for at least 2,000,000, unless a trace sets its length.
        workers: How many local processes run them. The default is one for each core.

    Returns:
        A table with a row for each policy and user. Policies that keep their bounds come first.
        Among those, full buffers are ranked by the geometric mean of their throughputs, users who
        keep only their newest packet by age, and all others by cost.

    Raises:
        InputError: If the scenario, a policy or an argument is wrong, or the traffic is live.
        RunError: If a run fails.
    """
    _require_count("workers", 1 if workers is None else workers)
    loaded = comparing.long_scenario(scenario, {"slots": slots})
    named = [policies] if isinstance(policies, str | type) else list(policies)
    jobs = comparing.contenders(loaded, named)
    return Comparison(comparing.ranked(jobs, workers, _unseen), loaded)


def capacity(
    scenario: Source, policy: PolicyName | None = None, *, slots: int | None = None
) -> Capacity:
    """Find by what factor all traffic can grow while a run still passes, to within 1%.

    Args:
        scenario: A scenario, its file, or the name of a bundled one.
        policy: A policy as `compare` takes it, in place of the scenario's own.
        slots: The length of each trial, with the same default as in `compare`.

    Returns:
        A table with a row for each trial and user. Its attribute `factor` is the answer.

    Raises:
        InputError: If the scenario or the policy is wrong, if there is no traffic that could
            grow, or if a user has no packet delivered after the warm-up.
        RunError: If a trial fails.
    """
    trials: dict[float, Summary] = {}
    loaded = comparing.long_scenario(scenario, {"slots": slots, "policy.name": policy})
    return Capacity(find_capacity(loaded, trials.__setitem__), trials)


def _listed(key: str, values: Any) -> list[Any]:
    is_many = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    listed = list(itertools.islice(values, MAX_RUNS + 1)) if is_many else []
    if not listed:
        raise InputError(f"the values of '{key}' are {values!r:.60}. Give a list of one or more.")
    return [one.tolist() if isinstance(one, np.generic | np.ndarray) else one for one in listed]


def _require_count(name: str, value: Any) -> None:
    if not (isinstance(value, int | np.integer) and 1 <= value <= 100_000):
        raise InputError(f"{name} is {value!r:.60}. It must be a whole number from 1 to 100,000.")


def _unseen(done: int) -> None:
    pass
