"""Runs simulations on local cores, or on a cluster. A job's failure is a result like any other."""

import contextlib
import itertools
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from types import ModuleType
from typing import TypeVar

from basestation.interface import Summary
from underlay.experiments.cluster import on_cluster
from underlay.simulator.runner import Outcome, attempt
from underlay_core.errors import RunError
from underlay_core.program.cores import usable_cores
from underlay_core.program.logs import log, start_logging
from underlay_core.scenario.schema import Scenario
from underlay_core.usercode.copies import discard_copies
from underlay_core.usercode.program import unaided_path

Key = TypeVar("Key", bound=Hashable)


def run_jobs(
    jobs: Iterable[tuple[Key, Scenario]], workers: int | None = None, scheduler: str | None = None
) -> Iterator[tuple[Key, Outcome]]:
    """Run the jobs, and give each one's summary or error in the order in which they finish."""
    if scheduler:
        return on_cluster(iter(jobs), scheduler)
    return _on_local_cores(iter(jobs), workers or len(usable_cores()))


def run_all(
    jobs: dict[Key, Scenario], workers: int | None, on_done: Callable[[int], None]
) -> dict[Key, Summary]:
    """Run the jobs on local cores, and raise a RunError as soon as one of them fails."""
    summaries = {}
    for key, outcome in run_jobs(jobs.items(), workers):
        if isinstance(outcome, str):
            raise RunError(outcome)
        summaries[key] = outcome
        on_done(len(summaries))
    return {key: summaries[key] for key in jobs}


def _on_local_cores(
    jobs: Iterator[tuple[Key, Scenario]], workers: int
) -> Iterator[tuple[Key, Outcome]]:
    """Run the jobs in a pool of processes.

    A job that kills its worker takes the pool with it. The jobs in flight then run one by one.
    """
    while True:
        in_flight: dict[Future[Outcome], tuple[Key, Scenario]] = {}
        with contextlib.suppress(BrokenProcessPool), _pool(workers) as pool:
            yield from _feed(pool, jobs, in_flight, 2 * workers)
            return
        for key, scenario in in_flight.values():
            try:
                with _pool(1) as pool:
                    yield key, _submit(pool, scenario).result()
            except BrokenProcessPool:
                yield key, "the worker process died"


def _feed(
    executor: Executor,
    jobs: Iterator[tuple[Key, Scenario]],
    in_flight: dict[Future[Outcome], tuple[Key, Scenario]],
    most: int,
) -> Iterator[tuple[Key, Outcome]]:
    while True:
        for job in itertools.islice(jobs, most - len(in_flight)):
            try:
                future = _submit(executor, job[1])
            except BrokenProcessPool as broken:
                future = Future()
                future.set_exception(broken)
            in_flight[future] = job
        if not in_flight:
            return
        for future in wait(in_flight, return_when=FIRST_COMPLETED).done:
            error = future.exception()
            if isinstance(error, BrokenProcessPool):
                raise error
            key, _ = in_flight.pop(future)
            if error:
                yield key, f"{type(error).__name__}: {error}"
            else:
                yield key, future.result()


def _submit(executor: Executor, scenario: Scenario) -> Future[Outcome]:
    """Hand a scenario to the pool, which may start a worker for it.

    SIGINT is blocked meanwhile, so that a terminal's Ctrl-C never reaches that worker. The main
    module is hidden too, because the worker would run a user's script again.
    """
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        return executor.submit(attempt, scenario)
    finally:
        sys.modules["__main__"] = main
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    """Open a pool whose workers end when our end of a pipe closes, even if we are killed."""
    context = multiprocessing.get_context("spawn")
    theirs, ours = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (theirs, unaided_path()))
    with pool, theirs, ours:
        yield pool


class _EachOnce(logging.Filter):
    """Drops a message that was logged before. Every run of a sweep would give the same notices."""

    def __init__(self) -> None:
        super().__init__()
        self._told: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        message = record.getMessage()
        is_new = message not in self._told
        self._told.add(message)
        return is_new


def _start_worker(lifeline: Connection, path: list[str]) -> None:
    def follow_parent() -> None:
        lifeline.poll(None)
        discard_copies()
        os._exit(0)

    sys.path[:] = path  # or it would take the folders of policies for those of libraries
    sys.stdout = sys.stderr  # for what a policy prints
    start_logging("worker")
    log.addFilter(_EachOnce())
    threading.Thread(target=follow_parent, daemon=True).start()
