"""Local processes that die with their launcher."""

import contextlib
import os
import random
import signal
import socket
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Mapping, Sequence

from underlay_core.errors import RunError
from underlay_core.program.logs import log
from underlay_core.program.process import ERROR_MARK, LAST_WORDS, LIFELINE

MAX_RESTARTS = 20

# Below the range from which the system picks the ports of outgoing connections.
_PORTS = range(10_000, 32_000)


def free_ports(count: int) -> int:
    """The first of `count` loopback ports in a row that are free now."""
    for _ in range(1000):
        first = random.SystemRandom().choice(_PORTS)
        with contextlib.ExitStack() as trials, contextlib.suppress(OSError):
            for port in range(first, first + count):
                trials.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first
    raise RunError(f"no {count} ports in a row are free on the loopback interface")


class Child:
    def __init__(
        self, name: str, module: str, arguments: Sequence[str], variables: Mapping[str, str]
    ) -> None:
        self.name = name
        self.last_lines: deque[str] = deque(maxlen=30)
        self._command = [sys.executable, "-P", "-m", module, *arguments]
        self._variables = {**variables, LIFELINE: "1"}
        self._restarts = 0
        self._error_start = module + ERROR_MARK
        self._start()

    @property
    def pid(self) -> int:
        return self._process.pid

    def exit_code(self) -> int | None:
        return self._process.poll()

    @property
    def was_killed(self) -> bool:
        return (self.exit_code() or 0) < 0

    def restart(self) -> bool:
        """False once it has been restarted too often."""
        if self._restarts == MAX_RESTARTS:
            return False
        log.warning("%s was killed; starting it again", self.name)
        self.close()
        self._restarts += 1
        self._start()
        return True

    def interrupt(self) -> None:
        self._process.send_signal(signal.SIGTERM)

    def wait(self, seconds: float) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)

    def let_go(self) -> None:
        """The child takes its closed input for the launcher's death."""
        assert self._process.stdin is not None
        self._process.stdin.close()

    def close(self) -> None:
        self.let_go()
        self.wait(LAST_WORDS + 1)
        self._process.kill()
        self._process.wait()
        self._relay.join(1)

    def _start(self) -> None:
        # The launcher has read the UNDERLAY_* variables already; they are not for its children.
        environment = {k: v for k, v in os.environ.items() if not k.startswith("UNDERLAY_")}
        self._process = subprocess.Popen(
            self._command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            env={"OPENBLAS_NUM_THREADS": "1", **environment, **self._variables},
            start_new_session=True,  # Ctrl-C reaches the launcher alone, which stops them in order
        )
        self._relay = threading.Thread(target=self._pass_on_log, daemon=True)
        self._relay.start()

    def _pass_on_log(self) -> None:
        """Warnings go on to the user. A child's last error is the launcher's to tell, once."""
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                if self.last_lines or line.startswith(self._error_start):
                    self.last_lines.append(line.removeprefix(self._error_start))
                else:
                    sys.stderr.write(line)
