"""The log: always to standard error, and never a flood."""

import contextlib
import logging
import math
import sys

REMINDER = 5.0  # seconds between two lines that say the same

log = logging.getLogger("underlay")


class Throttle:
    """Lets something happen at most once in REMINDER seconds."""

    def __init__(self) -> None:
        self._next = -math.inf

    def allows(self, now: float) -> bool:
        if now < self._next:
            return False
        self._next = now + REMINDER
        return True


class _CurrentStderr(logging.Handler):
    """A progress bar swaps `sys.stderr`, to keep lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):  # a full disk or a closed pipe must not end a node
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()


def start_logging(name: str, quiet: bool = False) -> None:
    handler = _CurrentStderr()
    handler.setFormatter(logging.Formatter(f"%(asctime)s {name}: %(message)s", "%H:%M:%S"))
    log.handlers = [handler]
    log.propagate = False
    log.setLevel(logging.WARNING if quiet else logging.INFO)
