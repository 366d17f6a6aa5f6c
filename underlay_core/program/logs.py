"""Sets up the log, which goes to standard error, and keeps repeated lines from flooding it."""

import contextlib
import logging
import math
import sys

REMINDER = 5.0  # seconds between two lines that say the same

log = logging.getLogger("underlay")


class Throttle:
    """A throttle lets something happen at most once in REMINDER seconds."""

    def __init__(self) -> None:
        self._next = -math.inf

    def allows(self, now: float) -> bool:
        """Say whether it may happen at `now`, in seconds. If so, the wait begins again."""
        if now < self._next:
            return False
        self._next = now + REMINDER
        return True


class _CurrentStderr(logging.Handler):
    """This handler writes to whatever `sys.stderr` is at the moment.

    A progress bar replaces `sys.stderr`, to keep the log's lines above itself.
    """

    def emit(self, record: logging.LogRecord) -> None:
        """Write one line of the log."""
        with contextlib.suppress(OSError):  # a full disk or a closed pipe must not end a node
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()


def start_logging(name: str, quiet: bool = False) -> None:
    """Log to standard error under a program's name. If `quiet`, log only warnings and errors."""
    handler = _CurrentStderr()
    handler.setFormatter(logging.Formatter(f"%(asctime)s {name}: %(message)s", "%H:%M:%S"))
    log.handlers = [handler]
    log.propagate = False
    log.setLevel(logging.WARNING if quiet else logging.INFO)
