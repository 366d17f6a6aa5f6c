"""Starts local processes that end when their launcher does."""

import contextlib
import os
import random
import socket
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Mapping, Sequence

from underlay_core.errors import RunError
from underlay_core.program.child import ChildProcess
from underlay_core.program.logs import log
from underlay_core.program.process import ERROR_MARK

MAX_RESTARTS = 20

# Below the range from which the system picks the ports of outgoing connections.
_PORTS = range(10_000, 32_000)


def free_ports(count: int) -> int:
    """Return the first of `count` loopback ports in a row that are free now."""
    for _ in range(1000):
        first = random.SystemRandom().choice(_PORTS)
        with contextlib.ExitStack() as trials, contextlib.suppress(OSError):
            for port in range(first, first + count):
                trials.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first
    raise RunError(f"no {count} ports in a row are free on the loopback interface")


class Child:
    """Runs `python -m MODULE` as a process that can be stopped and started again.

    `variables` are added to its environment. With `pin`, it is held to the highest-numbered core
    that the launcher may use. If it ends with an error, `last_lines` holds the message.
    """

    def __init__(
        self,
        name: str,
        module: str,
        arguments: Sequence[str],
        variables: Mapping[str, str],
        pin: bool = False,
    ) -> None:
        self.name = name
        self.last_lines: deque[str] = deque(maxlen=30)
        self._command = [sys.executable, "-P", "-m", module, *arguments]
        self._variables = variables
        self._pin = pin
        self._restarts = 0
        self._error_start = module + ERROR_MARK
        self._start()

    def exit_code(self) -> int | None:
        """Return the exit code, or None while the process runs."""
        return self.process.poll()

    @property
    def was_killed(self) -> bool:
        """Say whether a signal ended the process."""
        return (self.exit_code() or 0) < 0

    def restart(self) -> bool:
        """Start the process again, or return False if it has been restarted too often."""
        if self._restarts == MAX_RESTARTS:
            return False
        log.warning("%s was killed; starting it again", self.name)
        self.close()
        self._restarts += 1
        self._start()
        return True

    def close(self) -> None:
        """End the process, and kill it if it does not go by itself."""
        self.process.close()
        self._relay.join(1)

    def _start(self) -> None:
        # The launcher has read the UNDERLAY_* variables already; they are not for its children.
        environment = {k: v for k, v in os.environ.items() if not k.startswith("UNDERLAY_")}
        self.process = ChildProcess(
            self._command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            env={"OPENBLAS_NUM_THREADS": "1", **environment, **self._variables},
        )
        if self._pin and sys.platform == "linux":
            os.sched_setaffinity(self.process.pid, {max(os.sched_getaffinity(0))})
        self._relay = threading.Thread(target=self._pass_on_log, daemon=True)
        self._relay.start()

    def _pass_on_log(self) -> None:
        """Copy the process's log to ours, but keep its final error for the launcher to report."""
        assert self.process.stdout is not None
        with self.process.stdout as lines:
            for line in lines:
                if self.last_lines or line.startswith(self._error_start):
                    self.last_lines.append(line.removeprefix(self._error_start))
                else:
                    sys.stderr.write(line)
