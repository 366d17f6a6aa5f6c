"""Runs users' code for a Dask worker, in a child process for each of the worker's threads.

The global random generators belong to a whole process. Other runs would draw from them, and Dask
itself draws from Python's. Dask's workers are daemons, so `multiprocessing` cannot start these.
"""

import logging
import logging.handlers
import multiprocessing
import os
import queue
import subprocess
import sys
import threading
from multiprocessing.connection import Connection

from underlay.simulator.runner import Outcome, attempt
from underlay_core.program.logs import log
from underlay_core.scenario.schema import Scenario
from underlay_core.usercode.copies import discard_copies

_START = "import sys; sys.path[:] = sys.argv[2:]; from {} import serve; serve(int(sys.argv[1]))"

_of_thread = threading.local()


def attempt_in_child(scenario: Scenario) -> Outcome:
    """Run a scenario in this thread's child, which is started if need be and then kept."""
    child = getattr(_of_thread, "child", None)
    if child is None or child.process.poll() is not None:
        child = _of_thread.child = _Child()
    return child.attempt(scenario)


class _Child:
    """A process that ends when our end of its pipe closes, even if we are killed."""

    def __init__(self) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-c", _START.format(__name__), str(theirs.fileno()), *sys.path],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # out of reach of a terminal's Ctrl-C
            )

    def attempt(self, scenario: Scenario) -> Outcome:
        try:
            self._pipe.send(scenario)
            while isinstance(answer := self._pipe.recv(), logging.LogRecord):
                log.handle(answer)
        except (EOFError, OSError):
            self._pipe.close()
            self.process.wait()
            return "the worker process died"
        outcome: Outcome = answer
        return outcome


class _ToParent(logging.handlers.QueueHandler):
    """Sends the log up the pipe, for Dask to pass on to the user."""

    def __init__(self, pipe: Connection) -> None:
        super().__init__(queue.SimpleQueue())
        self._pipe = pipe

    def enqueue(self, record: logging.LogRecord) -> None:
        self._pipe.send(record)


def serve(descriptor: int) -> None:
    """Be the child: answer each scenario that comes down this pipe with its outcome."""
    pipe = Connection(descriptor)
    scenarios: queue.SimpleQueue[Scenario] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                scenarios.put(pipe.recv())
        finally:
            discard_copies()
            os._exit(0)

    os.set_inheritable(descriptor, False)
    log.handlers, log.propagate = [_ToParent(pipe)], False
    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            outcome = attempt(scenarios.get())
        except Exception as error:  # a job's failure is a result like any other
            outcome = f"{type(error).__name__}: {error}"
        sys.stdout.flush()
        pipe.send(outcome)
