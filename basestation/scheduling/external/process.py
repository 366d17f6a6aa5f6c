"""Keeps the user's program running, and exchanges lines with it. No wait is without an end."""

import contextlib
import os
import select
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from underlay_core.program.child import ChildProcess

LONGEST_LINE = 65_536  # bytes, of an answer
EXIT_SECONDS = 2.0  # for which a program that has failed may take to end
_KEPT_LINES, _SHOWN = 5, 200  # of what it printed, for an error's message
_ONLY_ANSWERS = (
    "Print one line for each choose and nothing else, not even for the first line. "
    "Anything else belongs on standard error."
)


class ProgramFailure(Exception):
    """This says what the program did wrong, in words that follow its name, and what may help.

    Attributes:
        of_function: The same for the author of a MATLAB function, who wrote no loop.
    """

    def __init__(self, of_program: str, of_function: str = "") -> None:
        super().__init__(of_program)
        self.of_function = of_function or of_program


class Process:
    """A running program, which is asked one line and answers with one.

    What it prints on its standard error is passed on to ours.
    """

    def __init__(self, command: Sequence[str], folder: Path, patience: float) -> None:
        """Start the command in this folder. `patience` is the seconds that an answer may take."""
        self._patience = patience
        try:
            self._program = ChildProcess(
                command,
                patience,
                end_signal=0,  # the end of its input tells it, and it may have work to save
                bufsize=0,
                cwd=folder,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
            )
        except OSError as error:
            raise ProgramFailure(
                f"could not be started: {error.strerror}. A name is looked for on the PATH, and a "
                "path such as ./mine starts in the policy's folder. The file must be "
                "executable, and be built for this machine or begin with a line such as #!/bin/sh.",
                f"needs {command[0]}, which could not be started: {error.strerror}.",
            ) from None

        assert self._program.stdin and self._program.stdout
        self._input, self._output = self._program.stdin, self._program.stdout
        os.set_blocking(self._input.fileno(), False)
        self._writable, self._readable = select.poll(), select.poll()
        self._writable.register(self._input, select.POLLOUT)
        self._readable.register(self._output, select.POLLIN)
        self._last_lines: deque[str] = deque(maxlen=_KEPT_LINES)
        self._relay = threading.Thread(target=self._pass_on_errors, daemon=True)
        self._relay.start()

    def skip_to(self, greeting: bytes) -> None:
        """Wait until the program prints this. If it never does, the error has what it said."""
        deadline, said = time.monotonic() + self._patience, b""
        while not said.endswith(greeting):
            is_in_time = time.monotonic() < deadline and _is_ready(self._readable, deadline)
            if not (is_in_time and (more := self._output.read(LONGEST_LINE))):
                self._last_lines += map(quoted, filter(None, said.splitlines()))
                raise self._departure(b"") if is_in_time else self._silence(b"")
            said = said[-LONGEST_LINE:] + more

    def ask(self, lines: bytes) -> bytes:
        """Send whole lines, and return the one line that answers. Raise ProgramFailure if none."""
        deadline = time.monotonic() + self._patience
        self._write(lines, deadline)
        answer = b""
        while b"\n" not in answer and len(answer) <= LONGEST_LINE:
            if not _is_ready(self._readable, deadline):
                raise self._silence(answer)
            if not (more := self._output.read(LONGEST_LINE)):
                raise self._departure(answer)
            answer += more

        line, _, rest = answer.partition(b"\n")
        if len(line) > LONGEST_LINE:
            raise ProgramFailure(
                f"printed a line of more than {LONGEST_LINE:,} bytes, which begins {quoted(line)}. "
                + _ONLY_ANSWERS
            )
        if rest:
            raise ProgramFailure(
                f"printed several lines at once: {quoted(answer)}. {_ONLY_ANSWERS}"
            )
        return line

    def finish(self) -> None:
        """End the program's input, and give it its patience to save its work and end.

        Raise ProgramFailure if it does not end well, or has a line left over. With a line too
        many, its answers may all have been taken for the wrong slots.
        """
        self._input.close()
        code = self._program.wait_for_exit(self._patience)
        if left_over := self._unread():
            raise ProgramFailure(
                f"printed more lines than it was asked for, such as {quoted(left_over)}, so "
                f"its answers may have been taken for the wrong slots. {_ONLY_ANSWERS}"
            )
        if code is None:
            raise ProgramFailure(
                f"did not end within {self._patience:g} s of the end of its input, and was "
                f"killed. If it needs longer, raise 'policy.patience'.{self._errors()}"
            )
        if code:
            raise ProgramFailure(f"{self._how_it_ended(code)} after the last slot.{self._errors()}")

    def close(self) -> None:
        """End the program, and kill whatever of it does not go by itself."""
        self._input.close()
        self._output.close()
        self._program.close(EXIT_SECONDS)
        self._relay.join(EXIT_SECONDS)

    def _write(self, data: bytes, deadline: float) -> None:
        try:
            while data:
                written = self._input.write(data) or 0  # None means that the pipe is full
                data = data[written:]
                if data and not _is_ready(self._writable, deadline):
                    raise ProgramFailure(
                        f"did not read its input within {self._patience:g} s. It must read each "
                        "line to its end before it answers."
                    )
        except BrokenPipeError:
            raise self._departure(self._unread()) from None

    def _unread(self) -> bytes:
        is_said = _is_ready(self._readable, time.monotonic())
        return self._output.read(LONGEST_LINE) if is_said else b""

    def _silence(self, said: bytes) -> ProgramFailure:
        if self._program.poll() is not None:  # a process that it started holds its output open
            return self._departure(said)
        remedy = "Flush its output after each answer, as with fflush(stdout)"
        if said:
            remedy = f"It printed {quoted(said)}: end each answer with a newline"
        return ProgramFailure(
            f"did not answer within {self._patience:g} s. {remedy}. If it needs longer, raise "
            f"'policy.patience'.{self._errors()}",
            f"did not return within {self._patience:g} s. It cannot use `keyboard` or `input`. If "
            f"it needs longer, raise 'policy.patience'.{self._errors()}",
        )

    def _departure(self, said: bytes) -> ProgramFailure:
        code = self._program.wait_for_exit(EXIT_SECONDS)
        how = "closed its input or output" if code is None else self._how_it_ended(code)
        if said:
            how += f" after it printed {quoted(said)}"
        return ProgramFailure(
            f"{how}. It must answer line after line until its input ends.{self._errors()}",
            f"stopped.{self._errors()}",
        )

    def _how_it_ended(self, code: int) -> str:
        self._relay.join(EXIT_SECONDS)
        if code < 0:
            return f"was ended by a signal ({signal.strsignal(-code)})"
        return f"ended with the exit code {code}"

    def _errors(self) -> str:
        lines = "".join(f"\n  {line}" for line in list(self._last_lines))
        return f" Its last words were:{lines}" if lines else ""

    def _pass_on_errors(self) -> None:
        assert self._program.stderr
        with open(self._program.stderr.fileno(), errors="replace", closefd=False) as errors:
            while line := errors.readline(LONGEST_LINE):
                if line.strip():
                    self._last_lines.append(line.rstrip()[:_SHOWN])
                with contextlib.suppress(OSError, ValueError):  # read on, even if ours is closed
                    sys.stderr.write(line)
        self._program.stderr.close()


def quoted(said: bytes) -> str:
    """Quote the start of what the program printed, for an error's message."""
    return repr(said[:_SHOWN].decode(errors="replace").rstrip())


def _is_ready(poller: "select.poll", deadline: float) -> bool:
    return bool(poller.poll(max(deadline - time.monotonic(), 0) * 1000))
