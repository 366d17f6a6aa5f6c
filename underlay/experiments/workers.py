"""Runs simulations on local cores, or on a cluster. A job's failure is a result like any other."""

from collections.abc import Callable, Hashable, Iterator
from multiprocessing.connection import wait
from typing import TypeVar

from basestation.interface import Summary
from underlay.experiments.child import Child, Line
from underlay.experiments.cluster import on_cluster
from underlay.simulator.runner import Outcome
from underlay_core.errors import RunError
from underlay_core.program.cores import usable_cores
from underlay_core.scenario.schema import Scenario

Key = TypeVar("Key", bound=Hashable)


def run_jobs(
    jobs: dict[Key, Scenario], workers: int | None = None, scheduler: str | None = None
) -> Iterator[tuple[Key, Outcome]]:
    """Run the jobs, and give each one's summary or error in the order in which they finish."""
    if scheduler and jobs:  # a finished sweep needs no Dask
        return on_cluster(iter(jobs.items()), scheduler)
    return _on_local_cores(iter(jobs.items()), min(workers or len(usable_cores()), len(jobs)))


def run_all(
    jobs: dict[Key, Scenario], workers: int | None, on_done: Callable[[int], None]
) -> dict[Key, Summary]:
    """Run the jobs on local cores, and raise a RunError as soon as one of them fails."""
    summaries = {}
    for key, outcome in run_jobs(jobs, workers):
        if isinstance(outcome, str):
            raise RunError(outcome)
        summaries[key] = outcome
        on_done(len(summaries))
    return {key: summaries[key] for key in jobs}


def _on_local_cores(
    jobs: Iterator[tuple[Key, Scenario]], workers: int
) -> Iterator[tuple[Key, Outcome]]:
    """Give the next job to each child process that has none, until all are done."""
    children = [Child() for _ in range(workers)]
    busy: dict[Child, Key] = {}
    told: set[Line] = set()
    try:
        while True:
            idle = [child for child in children if child not in busy]
            for child, (key, scenario) in zip(idle, jobs, strict=False):
                child.begin(scenario)
                busy[child] = key
            if not busy:
                return
            ready = wait([child.pipe for child in busy])
            for child in [child for child in busy if child.pipe in ready]:
                if (outcome := child.listen(told)) is not None:
                    yield busy.pop(child), outcome
    finally:
        for child in children:
            child.close()
