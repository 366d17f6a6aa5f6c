"""`sweep`, `compare` and `capacity` for Python. Each gives a table that can draw itself."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from basestation.interface import Policy, Summary
from underlay.experiments import compare as comparing
from underlay.experiments import sweep as sweeping
from underlay.experiments.capacity import find_capacity
from underlay.experiments.finished_runs import open_finished_runs
from underlay.experiments.grid import grid_of
from underlay.experiments.rows import Capacity, Comparison, Sweep
from underlay.simulator.runner import require_simulable
from underlay_core.errors import InputError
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
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Sweep:
    """Simulate every combination of the values of these dotted keys, with several seeds.

    With `out`, the sweep is kept in that folder, and goes on there if it is repeated.
    """
    _require_count("seeds", seeds)
    _require_count("workers", 1 if workers is None else workers)
    if not (isinstance(vary, Mapping) and vary):
        raise InputError('vary must map keys to their values, as in {"policy.V": [10, 100]}')
    grid = grid_of({key: _listed(key, values) for key, values in vary.items()})
    base = as_scenario(scenario)
    results = sweeping.plan(lambda point: change_scenario(base, point), grid, seeds)
    folder = None if out is None else make_folder(Path(out), "sweep")
    with open_finished_runs(folder) as finished:
        sweeping.carry_out(results, finished, workers, scheduler, _unseen)
    if failure := sweeping.failure_of(results):
        log.warning("%s", failure)
    table = Sweep(results)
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
    """Run policies on the same arrivals and fades. Naming built-in ones leaves out the others."""
    _require_count("workers", 1 if workers is None else workers)
    loaded = _of_length(scenario, slots)
    named = [policies] if isinstance(policies, str | type) else list(policies)
    return Comparison(
        comparing.ranked(comparing.contenders(loaded, named), workers, _unseen), loaded
    )


def capacity(
    scenario: Source, policy: PolicyName | None = None, *, slots: int | None = None
) -> Capacity:
    """Find how far all traffic can grow before a bound is missed."""
    trials: dict[float, Summary] = {}
    loaded = as_scenario(_of_length(scenario, slots), {"policy.name": policy})
    return Capacity(find_capacity(loaded, trials.__setitem__), trials)


def _of_length(source: Source, slots: int | None) -> Scenario:
    scenario = as_scenario(source, {"slots": slots})
    is_meant = slots is not None or isinstance(source, Scenario)
    return require_simulable(scenario if is_meant else comparing.lengthened(scenario))


def _listed(key: str, values: Any) -> list[Any]:
    is_many = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    listed = (
        [one.tolist() if isinstance(one, np.generic | np.ndarray) else one for one in values]
        if is_many
        else []
    )
    if not listed:
        raise InputError(f"the values of '{key}' are {values!r:.60}. Give a list of one or more.")
    return listed


def _require_count(name: str, value: Any) -> None:
    if not (isinstance(value, int | np.integer) and 1 <= value <= 100_000):
        raise InputError(f"{name} is {value!r:.60}. It must be a whole number from 1 to 100,000.")


def _unseen(done: int) -> None:
    pass
