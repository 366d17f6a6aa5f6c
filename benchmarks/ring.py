"""The limit: three Python processes that pass one ZeroMQ message round, and do nothing else.

`python -m benchmarks.ring PORT NEXT` is one of the two that only pass it on.
"""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator

import zmq

from underlay.network.processes import free_ports
from underlay_core.program.cores import usable_cores


def turns_per_second(turns: int, one_core: bool) -> float:
    with _ring(one_core) as turn:
        began = time.perf_counter()
        for _ in range(turns):
            turn()
        return turns / (time.perf_counter() - began)


def late_turns(slot_ms: float, slots: int, one_core: bool) -> int:
    """One turn in each slot, which is late if it ends after the next is due."""
    with _ring(one_core) as turn:
        start, late = time.monotonic(), 0
        for slot in range(slots):
            time.sleep(max(start + slot * slot_ms / 1000 - time.monotonic(), 0))
            turn()
            late += time.monotonic() > start + (slot + 1) * slot_ms / 1000
        return late


@contextlib.contextmanager
def _ring(one_core: bool) -> Iterator[Callable[[], None]]:
    port, cores = free_ports(3), usable_cores()
    with contextlib.ExitStack() as stack:
        stack.callback(os.sched_setaffinity, 0, cores)
        os.sched_setaffinity(0, {max(cores)} if one_core else cores)
        for ports in ((port + 1, port + 2), (port + 2, port)):
            command = [sys.executable, "-m", "benchmarks.ring", *map(str, ports)]
            stack.callback(stack.enter_context(subprocess.Popen(command)).kill)
        inward, outward = stack.enter_context(_ends(port, port + 1))

        def turn() -> None:
            outward.send(bytes(100))
            inward.recv()

        for _ in range(20):
            turn()
        yield turn


@contextlib.contextmanager
def _ends(port: int, next_port: int) -> Iterator[tuple[zmq.Socket[bytes], zmq.Socket[bytes]]]:
    with (
        zmq.Context() as context,
        context.socket(zmq.PULL) as inward,
        context.socket(zmq.PUSH) as outward,
    ):
        inward.rcvtimeo, outward.linger = 60_000, 0
        inward.bind(f"tcp://127.0.0.1:{port}")
        outward.connect(f"tcp://127.0.0.1:{next_port}")
        yield inward, outward


if __name__ == "__main__":
    with _ends(*map(int, sys.argv[1:])) as (source, target):
        while True:
            target.send(source.recv())
