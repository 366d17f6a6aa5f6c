"""What the SUs have reported, and what they are still to be asked.

Arrivals and fades do not depend on grants, so a user with generated traffic reports a window of
slots ahead. Only the current slot's readings ever leave this class: no policy sees the future.
"""

import struct
from typing import Any

import numpy as np

from basestation.scheduling.spectrum import Readings
from basestation.slot import SlotCycle
from underlay_core.arrays import IntView
from underlay_core.wire.messages import WINDOW, BadMessage, Report

# No traffic that a scenario allows comes near this many packets in one slot.
MAX_ARRIVALS_PER_SLOT = 10**8

LEAD = WINDOW // 2  # a user is polled when its readings reach no further ahead than this
_RING = LEAD + WINDOW
_PHASES = 8  # the users are polled in so many groups, a few slots apart
_BUDGETS_AT_ONCE = 8192  # which still fit in a cache
_PADDING = 8  # rows of a power-of-two length would all compete for the same cache lines


class Reports:
    """Users are indexes, from 0."""

    def __init__(self, cycle: SlotCycle, live: list[bool], counted: list[int]) -> None:
        users, links = len(live), cycle.channels * len(live)
        self._cycle = cycle
        self._present = np.asarray(cycle.present)
        self._lead = np.where(live, 0, LEAD)
        self._until = np.zeros(users, np.int64)  # each user's readings reach up to this slot
        self._asked: dict[int, tuple[int, int]] = {}  # the first slot, and how many
        self._poll_at = np.zeros(users, np.int64)  # or, while it is asked, when it is missed
        self._counted = np.array(counted)  # the slot up to which the arrivals are admitted
        self._latest = list(zip(counted, cycle.counters.arrived, strict=True))  # slot and count
        self.quiet_until = 0  # no poll is due, and no report missing, before this slot
        self._whole_until = 0  # everyone's readings and budgets reach up to this slot
        self._last_whole = 0  # the latest slot that was taken with everyone's readings

        self._arrived = np.zeros((_RING, users + _PADDING), np.int64)[:, :users]
        self._readings: list[Any] = [
            np.zeros((_RING, links + _PADDING), kind)[:, :links]
            for kind in (float, float, float, np.int64)
        ]
        self._rows: list[Any] = [
            (arrived.data, tuple(row.data for row in rows))
            for arrived, *rows in zip(self._arrived, *self._readings, strict=True)
        ]

    def due(self) -> list[tuple[int, int, int]]:
        """(user, first slot, slots) of each poll that it is time to send."""
        slot, polls = self._cycle.slot, []
        for user in self._those(self._poll_at <= slot):
            if user not in self._asked:
                until = self._poll_at[user] = self._until.item(user)
                # First windows differ in length, so that later polls do not fall in one slot.
                cut = 0 if until > slot else user % _PHASES * LEAD // _PHASES
                self._asked[user] = max(until, slot), WINDOW - cut if self._lead[user] else 1
                polls.append((user, *self._asked[user]))
        self.quiet_until = int(self._poll_at.min())
        return polls

    def unanswered(self) -> list[tuple[int, int, int]]:
        return [(user, *asked) for user, asked in sorted(self._asked.items())]

    def awaited(self) -> list[int]:
        return self._those(self._until <= self._cycle.slot)

    def counted(self, user: int) -> int:
        return max(int(self._counted[user]), self._last_whole)

    def forget_poll(self, user: int) -> None:
        """The user is asked afresh when it is next present."""
        self._asked.pop(user, None)
        self._poll_at[user], self.quiet_until = self._until[user] - self._lead[user], 0

    def start_over(self, user: int) -> None:
        """A user with real traffic counts on from what was admitted, whatever it reported since."""
        self._latest[user] = self.counted(user), self._cycle.counters.arrived[user]
        self._until[user] = self._whole_until = 0
        self.forget_poll(user)

    def accept(self, report: Report) -> bool:
        """False for a repeat."""
        user, counts = report.user - 1, report.arrived
        first, slots = self._asked.get(user) or (max(self._until[user], self._cycle.slot), 0)
        if report.slot < first:
            return False
        channels = self._cycle.channels
        lengths = {len(counts), len(report.direct) / channels, len(report.interference) / channels}
        if report.slot != first or lengths != {slots}:
            raise BadMessage(f"user {report.user} reported slots that it was not asked for")
        last_slot, last_count = self._latest[user]
        most = last_count + MAX_ARRIVALS_PER_SLOT * (first + slots - 1 - last_slot)
        if counts != sorted(counts) or not last_count <= counts[0] <= counts[-1] <= most:
            raise BadMessage(f"user {report.user} reported an impossible count of arrivals")

        _put(self._arrived[:, user], first, _as_array(counts, "q"))
        for table, gains in zip(self._readings, (report.direct, report.interference), strict=False):
            rows = _as_array(gains, "d").reshape(slots, channels)
            _put(table[:, user :: len(self._until)], first, rows)
        self._until[user], self._latest[user] = first + slots, (first + slots - 1, counts[-1])
        self.forget_poll(user)
        return True

    def take(self) -> tuple[IntView, Readings]:
        """The current slot's. A user who has not reported has no new arrivals, and gains of 0."""
        slot = self._cycle.slot
        taken: tuple[IntView, Readings] = self._rows[slot % _RING]
        if slot >= self._whole_until:
            self._work_out_budgets(slot)
        if slot < self._whole_until:
            self._last_whole = slot
            return taken
        arrived, readings = taken
        self._counted[self._until > slot] = slot
        for user in np.flatnonzero(self._until <= slot).tolist():
            for row in readings:
                np.asarray(row)[user :: len(self._until)] = 0
            arrived[user] = self._cycle.counters.arrived[user]
        return taken

    def _work_out_budgets(self, slot: int) -> None:
        """For this slot, and for some more if everyone has reported them."""
        start, (direct, interference, *tables) = slot % _RING, self._readings
        most = min(_BUDGETS_AT_ONCE // direct.shape[1] + 1, _RING - start)
        self._whole_until = min(int(self._until.min()), slot + most)
        rows = slice(start, start + max(self._whole_until - slot, 1))
        budgets = self._cycle.scheduler.spectrum.budgets(direct[rows], interference[rows])
        for table, values in zip(tables, budgets, strict=False):
            table[rows] = values

    def _those(self, are_due: Any) -> list[int]:
        """Of those who are present."""
        users: list[int] = (are_due & self._present).nonzero()[0].tolist()
        return users


def _as_array(numbers: list[Any], kind: str) -> Any:
    """Twice as fast as NumPy's own way."""
    return np.frombuffer(struct.pack(f"{len(numbers)}{kind}", *numbers), kind)


def _put(ring: Any, first_slot: int, values: Any) -> None:
    start = first_slot % _RING
    ring[start : start + len(values)] = values[: _RING - start]
    if (beyond := start + len(values) - _RING) > 0:
        ring[:beyond] = values[-beyond:]
