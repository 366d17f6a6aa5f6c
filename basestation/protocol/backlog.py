"""Which sequence numbers each user still has queued: all that a restarted SU needs to be told."""

import itertools
import sys
from collections import deque

from basestation.results.queued import Runs


class Backlog:
    """One user's queue as runs [start, end). Only a drop ends a run, so the last one is open."""

    def __init__(self, runs: Runs, arrived: int) -> None:
        self._closed = deque(runs)
        is_open = runs and runs[-1][1] == arrived
        self._open_from = self._closed.pop()[0] if is_open else arrived

    @property
    def head(self) -> int:
        return self._closed[0][0] if self._closed else self._open_from

    def drop(self, arrived: int, dropped: int) -> None:
        """The last `dropped` of the `arrived` packets found no room."""
        if arrived - dropped > self._open_from:
            self._closed.append((self._open_from, arrived - dropped))
        self._open_from = arrived

    def front(self, count: int) -> tuple[int, ...]:
        if not self._closed:
            return tuple(range(self._open_from, self._open_from + count))
        closed = itertools.chain.from_iterable(itertools.starmap(range, self._closed))
        return tuple(
            itertools.islice(itertools.chain(closed, itertools.count(self._open_from)), count)
        )

    def front_runs(self, count: int) -> Runs:
        runs = []
        for start, end in itertools.chain(self._closed, [(self._open_from, sys.maxsize)]):
            if count == 0:
                break
            runs.append((start, min(end, start + count)))
            count -= runs[-1][1] - start
        return runs

    def pop(self, count: int) -> None:
        while count and self._closed:
            start, end = self._closed.popleft()
            if end - start > count:
                self._closed.appendleft((start + count, end))
                return
            count -= end - start
        self._open_from += count

    def runs(self, arrived: int) -> Runs:
        still_open = [(self._open_from, arrived)] if arrived > self._open_from else []
        return [*self._closed, *still_open]
