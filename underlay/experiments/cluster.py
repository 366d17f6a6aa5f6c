"""Runs simulations on a Dask cluster. Dask itself runs a lost worker's jobs again."""

import contextlib
import itertools
import logging
import pickle
import queue
from collections.abc import Callable, Iterator
from typing import Any

from underlay.simulator.runner import Outcome
from underlay_core.errors import InputError, RunError
from underlay_core.program.logs import log
from underlay_core.scenario.schema import Scenario

CONNECT_SECONDS = 10
_IN_FLIGHT = 2000
_KEPT = "The finished runs are kept: to continue, repeat the command with this --out."


def on_cluster(jobs: dict[str, Scenario], address: str) -> Iterator[tuple[str, Outcome]]:
    """Run the jobs under this Dask scheduler, and give each outcome as it comes in."""
    work, waiting = _job(), iter(jobs.items())
    in_flight: dict[Any, str] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    with _client(address) as client:
        while True:
            for key, scenario in itertools.islice(waiting, _IN_FLIGHT - len(in_flight)):
                future = client.submit(work, pickle.dumps(scenario), pure=False)
                in_flight[future] = key
                future.add_done_callback(finished.put)
            if not in_flight:
                return
            future = _next_of(finished, client)
            yield in_flight.pop(future), _outcome(future)


def _job() -> Callable[[bytes], bytes | str]:
    """Make the function that a worker runs for each scenario.

    A local function travels as its code, so a worker answers even with another Underlay, or none.
    """

    def version() -> str:
        import hashlib
        import importlib.util
        from pathlib import Path

        try:
            from underlay_core import __version__
        except ImportError:
            return "no Underlay"
        digest = hashlib.sha256()
        for name in ("underlay", "basestation", "underlay_core"):
            spec = importlib.util.find_spec(name)
            for file in sorted(Path(str(spec and spec.origin)).parent.rglob("*.py")):
                digest.update(file.read_text(encoding="utf-8").encode())
        return f"Underlay {__version__} (build {digest.hexdigest()[:8]})"

    ours = version()

    def work(pickled: bytes) -> bytes | str:
        if (theirs := version()) != ours:
            return f"a worker has {theirs}, and this is {ours}"
        from underlay.experiments.workers import of_dask_worker

        # Dask's threads share the global random generators, so each run needs a process.
        return pickle.dumps(of_dask_worker.attempt(pickle.loads(pickled), told=set()))

    return work


@contextlib.contextmanager
def _client(address: str) -> Iterator[Any]:
    """Connect to a scheduler, and turn its loss into a RunError."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'underlay[dask]'") from None
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)  # it logs tracebacks
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    try:
        client.forward_logging(log.name, logging.WARNING)
        if not client.nthreads():
            log.warning("the scheduler at %s has no workers; waiting for one", address)
        yield client
    except RunError:
        raise
    except Exception as error:  # Dask has many words for a scheduler that is gone
        cause = " ".join(str(error).split(". ")[0].splitlines()[:1]).rstrip(".")
        raise RunError(f"lost the Dask scheduler at {address} ({cause:.150}). {_KEPT}") from None
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=2)


def _next_of(finished: queue.SimpleQueue[Any], client: Any) -> Any:
    while client.status == "running":
        with contextlib.suppress(queue.Empty):
            return finished.get(timeout=0.5)
    raise ConnectionError("the connection closed")


def _outcome(future: Any) -> Outcome:
    if future.status == "error":
        error = future.exception()
        if type(error).__name__ == "KilledWorker":
            return "it ended every worker that ran it"
        return f"{type(error).__name__}: {error}"
    result = future.result()
    if isinstance(result, str):
        raise RunError(
            f"{result}. Install the same Underlay on every machine of the cluster. {_KEPT}"
        )
    outcome: Outcome = pickle.loads(result)
    return outcome
