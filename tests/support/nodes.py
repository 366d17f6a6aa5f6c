"""Real processes on free loopback ports, all of which end with the test."""

import itertools
import json
import os
import subprocess
import sys
import time

from basestation.results.status import Progress
from underlay.network.processes import free_ports
from underlay.network.subscriber import StatusSubscriber
from underlay_core.addresses import Address
from underlay_core.wire.sockets import Sockets

TIMEOUT = 120


def wait_until(condition, what="the condition", timeout=TIMEOUT):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.01)
    return value


class Process:
    def __init__(self, command, stem, **options):
        self.command = command
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", **options.pop("env", {})}
        with self._out.open("w") as out, self._err.open("w") as err:
            self.popen = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                env=environment,
                **options,
            )

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    @property
    def log(self):
        return self.stdout + self.stderr

    def wait_for(self, text):
        wait_until(lambda: text in self.stderr or self.popen.poll() is not None, repr(text))
        assert text in self.stderr, self.stderr
        return self

    def finish(self, code=0, timeout=TIMEOUT):
        assert self.popen.wait(timeout) == code, self.stderr
        assert "Traceback" not in self.stderr, self.stderr
        return self

    def kill(self):
        self.popen.kill()
        self.popen.wait()


class Lab:
    def __init__(self, folder):
        self.folder = folder
        self.out = folder / "run"
        port = free_ports(5)
        self.station_address = Address("127.0.0.1", port)
        self.channel_address = Address("127.0.0.1", port + 3)
        self.spare_port = port + 4
        self._processes = []
        self._numbers = itertools.count()

    def start(self, *command, **options):
        stem = self.folder / f"process-{next(self._numbers)}"
        self._processes.append(Process([str(part) for part in command], stem, **options))
        return self._processes[-1]

    def python(self, *arguments, **options):
        return self.start(sys.executable, *arguments, **options)

    def underlay(self, *arguments, **options):
        return self.python("-m", "underlay", *arguments, **options)

    def station(self, *arguments, out=True, **options):
        place = ["--bind", self.station_address, *["--out", self.out] * out]
        return self.python("-m", "basestation", *place, *arguments, **options)

    def channel(self, *arguments):
        place = ["--basestation", self.station_address, "--bind", self.channel_address]
        return self.python("-m", "channel_emu", *place, *arguments)

    def su(self, *arguments):
        place = ["--basestation", self.station_address, "--channel", self.channel_address]
        return self.python("-m", "su_node", *place, *arguments)

    def network(self, *arguments, users=2, common=()):
        """The base station, the channel emulator, and then the SUs."""
        nodes = [self.station(*arguments, *common), self.channel(*common)]
        return nodes + [self.su(*common) for _ in range(users)]

    def restart(self, process):
        process.kill()
        return self.start(*process.command)

    def wait_for_slot(self, slot, keys=None):
        with Sockets("monitor", keys) as sockets:
            subscriber = StatusSubscriber(sockets, self.station_address, Progress)

            def reached():
                update = subscriber.next(0.1)
                return update if update and update.slot >= slot else None

            return wait_until(reached, f"slot {slot}").slot

    def summary(self):
        return json.loads((self.out / "summary.json").read_text())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
