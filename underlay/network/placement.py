"""Whether the nodes are held to one core.

In a slot they work one after the other, and waking another core can take longer than the work. But
on some machines sharing a core is slower still. So both are tried.
"""

import contextlib
import os
import socket
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from basestation.interface import Progress

CLAIM = "underlay-core"
TRIAL = 0.2  # seconds, at least
FIRST_STAY, LONGEST_STAY = 3.0, 30.0
MOST_USERS = 64  # with more, the nodes work on their reports side by side
CLEARLY = 1.25  # how much faster one core must be, since a short trial is noisy
# Real time has no speed to compare. There the nodes share a core if they fit, and are no later.
FITS, IS_CROWDED = 0.6, 0.85
A_STALL = 0.1  # the share of late slots that one stall of the machine may cause


class Sample(NamedTuple):
    time: float
    slot: int
    late_slots: int | None
    cpu_seconds: float


class Chooser:
    """Stays with the faster way, and tries the other ever more rarely."""

    def __init__(self) -> None:
        self.shares = False
        self._since: Sample | None = None
        self._wait = TRIAL
        self._stay = FIRST_STAY
        self._late_apart = 0.0
        self._to_beat: float | None = None  # during a trial

    def see(self, now: Sample) -> None:
        since = self._since
        if since is None and now.slot:
            self.shares, self._since = now.late_slots is None, now
        elif since is None or now.slot <= since.slot:  # a node is away
            self._since = since and now
        elif (seconds := now.time - since.time) >= self._wait:
            self._since = now
            if now.late_slots is None:
                self._compare((now.slot - since.slot) / seconds)
            else:
                late = (now.late_slots - (since.late_slots or 0)) / (now.slot - since.slot)
                self._mind_lateness(late, (now.cpu_seconds - since.cpu_seconds) / seconds)

    def _mind_lateness(self, late: float, load: float) -> None:
        if not self.shares:
            self.shares, self._late_apart, self._wait = late > 0 and 0 <= load < FITS, late, TRIAL
        elif load >= IS_CROWDED or late > max(self._late_apart, A_STALL):
            self.shares, self._wait = False, self._stay
            self._stay = min(3 * self._stay, LONGEST_STAY)

    def _compare(self, speed: float) -> None:
        if self._to_beat is None:
            self.shares, self._to_beat, self._wait = not self.shares, speed, TRIAL
            return
        if speed > self._to_beat * (CLEARLY if self.shares else 1 / CLEARLY):
            self._stay = FIRST_STAY
        else:
            self.shares, self._stay = not self.shares, min(3 * self._stay, LONGEST_STAY)
        self._to_beat, self._wait = None, self._stay


class Placement:
    """It uses only the cores that the launcher was given, and none that another run holds."""

    def __init__(self) -> None:
        self._cores = os.sched_getaffinity(0)
        self._chooser = Chooser()
        self._claim: socket.socket | None = None
        self._core: int | None = None

    @staticmethod
    def is_possible() -> bool:
        return hasattr(os, "sched_setaffinity") and len(os.sched_getaffinity(0)) > 1

    def update(self, pids: Sequence[int], progress: Progress) -> None:
        cpu_seconds = 0.0 if progress.late_slots is None else sum(map(_cpu_seconds, pids))
        self._chooser.see(Sample(time.monotonic(), progress.slot, progress.late_slots, cpu_seconds))
        was_held = self._core is not None
        if progress.waiting_for or not (self._chooser.shares and pids):
            self.release()
        elif not was_held:
            self._claim_a_core(_last_core(pids[0]))
        if was_held or self._core is not None:
            for pid in pids:
                self._place(pid)

    def release(self) -> None:
        if self._claim:
            self._claim.close()
        self._claim = self._core = None

    def _claim_a_core(self, best: int) -> None:
        """The claim is a socket's name, which is free again however the launcher ends."""
        claim = socket.socket(socket.AF_UNIX)
        for core in sorted(self._cores, key=lambda core: core != best):
            with contextlib.suppress(OSError):
                claim.bind(f"\0{CLAIM}-{core}")
                self._claim, self._core = claim, core
                return
        claim.close()

    def _place(self, pid: int) -> None:
        """Only a node's main thread and ZeroMQ's. Its disk and its draws keep every core."""
        with contextlib.suppress(OSError):  # it has just ended
            for thread in Path(f"/proc/{pid}/task").iterdir():
                number, name = int(thread.name), (thread / "comm").read_bytes()
                core = self._core if number == pid or name.startswith(b"ZMQ") else None
                os.sched_setaffinity(number, self._cores if core is None else {core})


def _cpu_seconds(pid: int) -> float:
    """Of all its threads. This is the id of its clock, as clock_getcpuclockid(3) makes it."""
    try:
        return time.clock_gettime(~pid << 3 | 2)
    except OSError:
        return 0.0


def _last_core(pid: int) -> int:
    try:
        return int(Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[36])
    except OSError:
        return 0
