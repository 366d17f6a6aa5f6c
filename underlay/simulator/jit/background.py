"""Runs the compiler in a thread, so that Ctrl-C works while it compiles.

In the main thread, Numba would swallow the interrupt, and LLVM would put it off for seconds.
"""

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
    """Do some work in a thread, wait for it, and return its result.

    Ctrl-C ends only the wait. The work goes on for as long as the process does, as in a notebook.
    """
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
    """At exit, wait for the thread, or after Ctrl-C end the process at once.

    An orderly exit would unload LLVM while the thread still uses it. Ending at once is safe, since
    the cache's files are written whole or not at all.
    """
    if not ends_by_interrupt():
        wait([outcome])
    elif not outcome.done():
        atexit.unregister(_end_after)
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(INTERRUPTED)
