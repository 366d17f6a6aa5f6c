"""What a node does as a process: logging, signals, exit codes, and dying with its launcher."""

import contextlib
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType

import typer

from underlay_core.errors import INTERRUPTED, UnderlayError, printable
from underlay_core.node import Core, log
from underlay_core.shell import Shell

# Set by a launcher that holds the other end of this process's standard input.
LIFELINE = "UNDERLAY_LIFELINE"
LAST_WORDS = 3.0  # seconds from the launcher's death to ours


class Stop:
    """Turns the first SIGINT or SIGTERM into a request, so that work ends between two steps."""

    def __init__(self) -> None:
        self.requested = False

    @contextlib.contextmanager
    def on_signals(self) -> Iterator["Stop"]:
        in_main_thread = threading.current_thread() is threading.main_thread()
        caught = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
        before = {number: signal.signal(number, self._request) for number in caught}
        try:
            yield self
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _request(self, number: int, frame: FrameType | None) -> None:
        if self.requested:
            raise KeyboardInterrupt
        self.requested = True


def start_logging(name: str, quiet: bool = False) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter(f"%(asctime)s {name}: %(message)s", "%H:%M:%S"))
    log.handlers = [handler]
    log.propagate = False
    log.setLevel(logging.WARNING if quiet else logging.INFO)


def run_command(app: typer.Typer, name: str) -> None:
    """Run a command line. Errors that the user can mend come out as a message and an exit code."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if os.environ.pop(LIFELINE, None):
        threading.Thread(target=_follow_launcher, daemon=True).start()
    try:
        app(prog_name=name)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except (UnderlayError, OSError) as error:
        lines = describe(error).splitlines()
        print(f"{name.split()[-1]}: error:", "\n".join(map(printable, lines)), file=sys.stderr)
        sys.exit(getattr(error, "exit_code", 1))


def describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


def serve_member(core: Core, shell: Shell, between_steps: Callable[[], None] = lambda: None) -> None:
    """Run an SU or the channel emulator until the base station ends the run."""
    try:
        while core.outcome is None:
            shell.step()
            between_steps()
    finally:
        report_rejections(core)
    if core.outcome == "interrupted":
        raise typer.Exit(INTERRUPTED)


def report_rejections(core: Core) -> None:
    if core.rejected:
        log.warning("bad messages dropped in all: %d", core.rejected)


def _follow_launcher() -> None:
    """The pipe closes when the launcher ends, however it ends."""
    while os.read(0, 1):
        pass
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(LAST_WORDS)
    os._exit(INTERRUPTED)
