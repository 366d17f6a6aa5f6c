"""Compiles in a thread. Numba swallows a Ctrl-C that meets it, and LLVM sits on one for seconds."""

import atexit
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from underlay_core.errors import INTERRUPTED
from underlay_core.program.process import ends_by_interrupt

_Result = TypeVar("_Result")


def interruptibly(work: Callable[[], _Result]) -> _Result:
    """Ctrl-C ends the wait. The work goes on for as long as the process does, as in a notebook."""
    outcome: Future[_Result] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=attempt, daemon=True).start()
        while not wait([outcome], 0.1).done:  # a signal may go to either thread
            pass
    except KeyboardInterrupt:
        atexit.register(_end_after, outcome)
        raise
    return outcome.result()


def _end_after(outcome: Future[_Result]) -> None:
    """An orderly exit would pull LLVM from under the thread. The cache's files are never torn."""
    if not ends_by_interrupt():
        wait([outcome])
    elif not outcome.done():
        atexit.unregister(_end_after)
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(INTERRUPTED)
