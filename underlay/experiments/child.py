"""Runs simulations in a child process, for a local sweep or for a Dask worker's thread.

`multiprocessing` cannot start this process. It would run the user's script again there, and it
refuses to start a process from a Dask worker.
"""

import contextlib
import logging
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
from underlay_core.usercode.program import unaided_path

Line = tuple[int, str]  # of the log: its level and its text

_START = "import sys; sys.path[:] = sys.argv[2:]; from {} import serve; serve(int(sys.argv[1]))"

_of_thread = threading.local()


class Child:
    """Simulates one scenario after another, in a process that is started when it is needed.

    The process ends when our end of its pipe closes, even if we are killed.
    """

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self.pipe: Connection

    def begin(self, scenario: Scenario, is_retry: bool = False) -> None:
        """Hand a scenario over. Then call `listen` until that gives the outcome."""
        if self._process is None:
            self._start()
        self._to_retry = None if is_retry else scenario
        with contextlib.suppress(OSError):  # `listen` finds out that the process has died
            self.pipe.send(scenario)

    def listen(self, told: set[Line]) -> Outcome | None:
        """Wait for one message, and return it if it is the outcome.

        A line of the child's log is logged here, unless it is in `told`: every run of a sweep
        would give the same notices. If the process dies, a new one tries the scenario once more.
        """
        try:
            message: Outcome | Line = self.pipe.recv()
        except (EOFError, OSError):
            self.close()
            if self._to_retry is None:
                return "the worker process died"
            self.begin(self._to_retry, is_retry=True)
            return None
        if not isinstance(message, tuple):
            return message
        if message not in told:
            told.add(message)
            log.log(*message)
        return None

    def close(self) -> None:
        """End the process, even in the middle of a run."""
        if self._process:
            self.pipe.close()
            self._process.wait()
            self._process = None

    def _start(self) -> None:
        self.pipe, theirs = multiprocessing.Pipe()
        command = [sys.executable, "-c", _START.format(__name__), str(theirs.fileno())]
        with theirs:
            self._process = subprocess.Popen(
                command + unaided_path(),  # or it would take a policy's folder for a library's
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # out of reach of a terminal's Ctrl-C
            )


def attempt_in_child(scenario: Scenario) -> Outcome:
    """Run a scenario in a child that this thread keeps for itself.

    Users' code needs that on a Dask worker, whose threads share the global random generators.
    """
    if not hasattr(_of_thread, "child"):
        _of_thread.child = Child()
    child: Child = _of_thread.child
    child.begin(scenario)
    while (outcome := child.listen(told=set())) is None:
        pass
    return outcome


class _ToParent(logging.Handler):
    """Sends the log, and the outcomes, up the pipe."""

    def __init__(self, pipe: Connection) -> None:
        super().__init__()
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        self.send((record.levelno, record.getMessage()))

    def send(self, message: Outcome | Line) -> None:
        with contextlib.suppress(OSError):  # the parent has gone, and this process is about to
            self._pipe.send(message)


def serve(descriptor: int) -> None:
    """Be the child: answer each scenario that comes down this pipe with its outcome."""
    pipe = Connection(descriptor)
    scenarios: queue.SimpleQueue[Scenario] = queue.SimpleQueue()

    def receive() -> None:
        try:
            while True:
                scenarios.put(pipe.recv())
        finally:
            discard_copies()
            os._exit(0)

    os.set_inheritable(descriptor, False)
    sys.stdout = sys.stderr  # for what a policy prints
    parent = _ToParent(pipe)
    log.handlers, log.propagate = [parent], False
    log.setLevel(logging.INFO)
    threading.Thread(target=receive, daemon=True).start()
    while True:
        try:
            parent.send(attempt(scenarios.get()))
        except Exception as error:  # a job's failure is a result like any other
            parent.send(f"{type(error).__name__}: {error}")
