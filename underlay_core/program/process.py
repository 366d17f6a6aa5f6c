"""Handles a program's life as a process: signals, exit codes, and ending with its launcher."""

import contextlib
import errno
import io
import os
import resource
import signal
import sys
import threading
import time
from collections.abc import Iterator
from types import FrameType

import typer

from underlay_core.errors import INTERRUPTED, UnderlayError
from underlay_core.program.wording import printable

# Set by a launcher that holds the other end of this process's standard input.
LIFELINE = "UNDERLAY_LIFELINE"
ERROR_MARK = ": error: "
_ENOUGH_FILES, _OTHER_FILES = 16_384, 42
LAST_WORDS = 3.0  # seconds from the launcher's death to ours

_interrupted = threading.Event()


class Stop:
    """A `Stop` turns the first SIGINT or SIGTERM into a request, so that work can end cleanly.

    The work looks at `requested` between two steps. A second signal raises KeyboardInterrupt.
    """

    def __init__(self) -> None:
        self.requested = False

    @contextlib.contextmanager
    def on_signals(self) -> Iterator["Stop"]:
        """Catch the signals within a block. Only the main thread can, so elsewhere none is."""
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


def run_command(app: typer.Typer, name: str) -> None:
    """Run a command line. Errors that the user can mend come out as a message and an exit code."""
    _leave_ascii_locale()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    allow_many_files()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may have no λ or ±
    if os.environ.pop(LIFELINE, None):
        threading.Thread(target=_follow_launcher, daemon=True).start()
    try:
        app(prog_name=name)
    except (KeyboardInterrupt, SystemExit) as end:
        if isinstance(end, SystemExit) and end.code != INTERRUPTED:
            raise
        _interrupted.set()
        sys.exit(INTERRUPTED)
    except (UnderlayError, OSError, MemoryError) as error:
        lines = describe(error).splitlines()
        print(name.split()[-1] + ERROR_MARK + "\n".join(map(printable, lines)), file=sys.stderr)
        sys.exit(getattr(error, "exit_code", 1))


def ends_by_interrupt() -> bool:
    """Say whether Ctrl-C is what ends this command or script. Call this in an exit handler."""
    return _interrupted.is_set() or isinstance(getattr(sys, "last_value", None), KeyboardInterrupt)


def describe(error: Exception) -> str:
    """Put an error into words for the user, without Python's error numbers."""
    if isinstance(error, MemoryError):
        return "the memory ran out. Try fewer users or channels, smaller buffers or shorter traces."
    if isinstance(error, OSError) and error.errno == errno.EMFILE:
        return "too many files are open. Raise the limit with `ulimit -n`, or use fewer processes."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


def allow_many_files() -> int:
    """Raise the limit on open files, usually 1,024, as far as is useful. Return the new limit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    most = _ENOUGH_FILES if hard == resource.RLIM_INFINITY else min(hard, _ENOUGH_FILES)
    with contextlib.suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


def most_su_processes() -> int:
    """Return how many SU processes the limit on open files allows.

    Each takes two descriptors in the base station, and two in its launcher.
    """
    return (allow_many_files() - _OTHER_FILES) // 2


def _leave_ascii_locale() -> None:
    """Start this program again in Python's UTF-8 mode, if the locale is ASCII.

    In that locale, Python could neither open a file nor take an option with a name like Zoë.
    """
    if sys.getfilesystemencoding() == "ascii":
        os.environ["PYTHONUTF8"] = "1"
        os.environ.setdefault("PYTHONIOENCODING", "ascii")  # which is all that the terminal takes
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])


def _follow_launcher() -> None:
    """Wait until the launcher has ended, and then end this process too.

    Standard input is a pipe from the launcher, which closes however the launcher ends.
    """
    while os.read(0, 1):
        pass
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(LAST_WORDS)
    os._exit(INTERRUPTED)
