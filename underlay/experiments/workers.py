"""Runs simulations on local cores, or on a cluster. A job's failure is a result like any other."""

from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TypeVar

from basestation.interface import Summary
from underlay.experiments.cluster import on_cluster
from underlay.experiments.worker_process import Line, Workers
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
    return _on_local_cores(jobs, workers or len(usable_cores()))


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


def _on_local_cores(jobs: dict[Key, Scenario], count: int) -> Iterator[tuple[Key, Outcome]]:
    threads, workers, told = ThreadPoolExecutor(count), Workers(), set[Line]()
    try:
        keys = {threads.submit(workers.attempt, jobs[key], told): key for key in jobs}
        for future in as_completed(keys):
            yield keys.pop(future), future.result()
    finally:
        workers.close()
        threads.shutdown(cancel_futures=True)
