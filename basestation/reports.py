"""What the SUs have reported, and what they are still to be asked.

Arrivals and fades do not depend on grants, so a user with generated traffic reports a window of
slots ahead. Only the current slot's row ever leaves this class: no policy sees the future.
"""

from collections.abc import Iterator

import numpy as np

from underlay_core.limits import Flags, Floats, Ints
from underlay_core.messages import WINDOW, BadMessage, Report

RING = 2 * WINDOW

# No traffic that a scenario allows comes near this many packets in one slot.
MAX_ARRIVALS_PER_SLOT = 10**8


class Reports:
    def __init__(self, live: Flags, counted: list[int], arrived: Ints) -> None:
        users = len(live)
        self.counted = np.array(counted)  # the slot up to which each user's arrivals are admitted
        self._live = live
        self._arrived = np.zeros((RING, users), dtype=np.int64)
        self._direct = np.zeros((RING, users))
        self._interference = np.zeros((RING, users))
        self._until = np.zeros(users, dtype=np.int64)  # the first slot that is not reported
        self._latest = [(slot, int(count)) for slot, count in zip(counted, arrived, strict=True)]
        self._asked: dict[int, tuple[int, int]] = {}
        self._lead = np.where(live, 0, WINDOW)
        self._all_reported_until = 0
        self._nothing_due_until = 0

    def due(self, slot: int, present: Flags) -> Iterator[tuple[int, int, int]]:
        """(user, first slot, slots) of each poll that it is time to send."""
        if slot < self._nothing_due_until:
            return
        for user in np.flatnonzero((self._until - self._lead <= slot) & present).tolist():
            if user not in self._asked:
                slots = 1 if self._live[user] else WINDOW
                self._asked[user] = max(int(self._until[user]), slot), slots
                yield user, *self._asked[user]
        self._nothing_due_until = int((self._until - self._lead).min())

    def unanswered(self) -> list[tuple[int, int, int]]:
        return [(user, *span) for user, span in self._asked.items()]

    def awaited(self, slot: int, present: Flags) -> list[int]:
        if slot < self._all_reported_until:
            return []
        users: list[int] = np.flatnonzero((self._until <= slot) & present).tolist()
        return users

    def forget_poll(self, user: int) -> None:
        self._asked.pop(user, None)

    def start_over(self, user: int, arrived: int) -> None:
        """A user with real traffic counts on from what was admitted, whatever it reported since."""
        self._until[user] = self._all_reported_until = self._nothing_due_until = 0
        self._latest[user] = int(self.counted[user]), arrived

    def accept(self, report: Report) -> bool:
        """False for a repeat."""
        user, counts = report.user - 1, report.arrived
        first, slots = self._asked.get(user, (int(self._until[user]), 0))
        if report.slot < first or (self._live[user] and report.slot != first):
            return False
        if report.slot != first or {len(counts), len(report.direct), len(report.interference)} != {
            slots
        }:
            raise BadMessage(f"user {report.user} reported slots that it was not asked for")
        last_slot, last_count = self._latest[user]
        most = last_count + MAX_ARRIVALS_PER_SLOT * (first + slots - 1 - last_slot)
        if counts != sorted(counts) or not last_count <= counts[0] <= counts[-1] <= most:
            raise BadMessage(f"user {report.user} reported an impossible count of arrivals")

        rows = np.arange(first, first + slots) % RING
        self._arrived[rows, user] = counts
        self._direct[rows, user] = report.direct
        self._interference[rows, user] = report.interference
        self._until[user] = first + slots
        self._latest[user] = first + slots - 1, counts[-1]
        self._all_reported_until = int(self._until.min())
        del self._asked[user]
        return True

    def row(self, slot: int, admitted: Ints) -> tuple[Ints, Floats, Floats]:
        """Arrivals, γ̂ and ĝ. A user who has not reported has no new arrivals, and gains of 0."""
        row = slot % RING
        if slot < self._all_reported_until:
            self.counted.fill(slot)
            return self._arrived[row], self._direct[row], self._interference[row]
        reported = self._until > slot
        self.counted[reported] = slot
        return (
            np.where(reported, self._arrived[row], admitted),
            self._direct[row] * reported,
            self._interference[row] * reported,
        )
