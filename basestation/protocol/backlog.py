"""Tracks which sequence numbers a user has queued.

That is all that a restarted SU needs to be told.
"""

import itertools
import sys
from collections import deque

from basestation.results.queued import Runs


class Backlog:
    """Holds one user's queue as runs of consecutive sequence numbers, each [start, end).

    Only a drop closes a run. The last run is open, and grows with each arrival without being told.
    """

    def __init__(self, runs: Runs, arrived: int) -> None:
        self._closed = deque(runs)
        self._open_from = arrived
        if runs and runs[-1][1] == arrived:
            self._open_from, _ = self._closed.pop()

    @property
    def head(self) -> int:
        """Return the sequence number of the oldest packet, or of the next one if none waits."""
        return self._closed[0][0] if self._closed else self._open_from

    def drop(self, arrived: int, dropped: int) -> None:
        """Note that the last `dropped` of the `arrived` packets so far found no room."""
        if arrived - dropped > self._open_from:
            self._closed.append((self._open_from, arrived - dropped))
        self._open_from = arrived

    def front(self, count: int) -> tuple[int, ...]:
        """Return the sequence numbers of the `count` oldest packets."""
        return tuple(seq for start, end in self.front_runs(count) for seq in range(start, end))

    def front_runs(self, count: int) -> Runs:
        """Return the `count` oldest packets, as runs."""
        runs = []
        for start, end in itertools.chain(self._closed, [(self._open_from, sys.maxsize)]):
            if count == 0:
                break
            runs.append((start, min(end, start + count)))
            count -= runs[-1][1] - start
        return runs

    def pop(self, count: int) -> None:
        """Remove the `count` oldest packets."""
        while count and self._closed:
            start, end = self._closed.popleft()
            if end - start > count:
                self._closed.appendleft((start + count, end))
                return
            count -= end - start
        self._open_from += count

    def runs(self, arrived: int) -> Runs:
        """Return the whole queue as runs, given that `arrived` packets have come so far."""
        runs = list(self._closed)
        if arrived > self._open_from:
            runs.append((self._open_from, arrived))
        return runs
