"""What the SUs have reported, and what they are still to be asked.

Arrivals and fades do not depend on grants, so a user with generated traffic reports a window of
slots ahead. Only the current slot's readings ever leave this class: no policy sees the future.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from basestation.scheduling.spectrum import Readings
from basestation.slot import SlotCycle
from underlay_core.arrays import IntView, float_view, int_view
from underlay_core.wire.messages import WINDOW, BadMessage, Report

# No traffic that a scenario allows comes near this many packets in one slot.
MAX_ARRIVALS_PER_SLOT = 10**8

LEAD = WINDOW // 2  # a user is polled when its readings reach no further ahead than this
_RING = LEAD + WINDOW
_PHASES = 8  # the users are polled in so many groups, a few slots apart


class _Reporter:
    def __init__(self, is_live: bool, counted: int, arrived: int) -> None:
        self.lead = 0 if is_live else LEAD
        self.until = 0  # the user's readings reach up to this slot
        self.asked: tuple[int, int] | None = None
        self.counted = counted  # the slot up to which the user's arrivals are admitted
        self.latest = counted, arrived  # the last slot that was reported, and its count


class Reports:
    """Users are indexes, from 0."""

    def __init__(self, cycle: SlotCycle, live: list[bool], counted: list[int]) -> None:
        self._cycle = cycle
        self._users = list(map(_Reporter, live, counted, cycle.counters.arrived))
        self.quiet_until = 0  # no poll is due, and no report missing, before this slot
        self._whole_until = 0  # everyone's readings reach up to this slot
        self._last_whole = 0  # the latest slot that was taken with everyone's readings
        links = cycle.channels * len(live)
        self._arrived = np.zeros((_RING, len(live)), np.int64)
        self._gains: list[Any] = [np.zeros((_RING, links)) for _ in range(2)]
        budget = float_view([0] * links), int_view([0] * links)
        self._rows: list[tuple[IntView, Readings]] = [
            (arrived.data, (direct.data, leak.data, *budget))
            for arrived, direct, leak in zip(self._arrived, *self._gains, strict=True)
        ]
        self._budgeted = -1  # the slot whose powers and capacities all rows share

    def due(self) -> Iterator[tuple[int, int, int]]:
        """(user, first slot, slots) of each poll that it is time to send."""
        slot, present = self._cycle.slot, self._cycle.present
        for index, user in enumerate(self._users):
            if user.asked is None and user.until - user.lead <= slot and present[index]:
                # First windows differ in length, so that later polls do not fall in one slot.
                cut = 0 if user.until > slot else index % _PHASES * LEAD // _PHASES
                user.asked = max(user.until, slot), WINDOW - cut if user.lead else 1
                yield index, *user.asked
        self.quiet_until = min(u.until - (0 if u.asked else u.lead) for u in self._users)

    def unanswered(self) -> list[tuple[int, int, int]]:
        return [(index, *user.asked) for index, user in enumerate(self._users) if user.asked]

    def awaited(self) -> list[int]:
        slot, present = self._cycle.slot, self._cycle.present
        return [at for at, user in enumerate(self._users) if user.until <= slot and present[at]]

    def counted(self, user: int) -> int:
        return max(self._users[user].counted, self._last_whole)

    def forget_poll(self, user: int) -> None:
        """The user is asked afresh when it is next present."""
        self._users[user].asked, self.quiet_until = None, 0

    def start_over(self, user: int) -> None:
        """A user with real traffic counts on from what was admitted, whatever it reported since."""
        arrived = self._cycle.counters.arrived[user]
        self._users[user], self._whole_until = _Reporter(True, self.counted(user), arrived), 0

    def accept(self, report: Report) -> bool:
        """False for a repeat."""
        user, counts = self._users[report.user - 1], report.arrived
        first, slots = user.asked or (max(user.until, self._cycle.slot), 0)
        if report.slot < first:
            return False
        channels = self._cycle.channels
        lengths = {len(counts), len(report.direct) / channels, len(report.interference) / channels}
        if report.slot != first or lengths != {slots}:
            raise BadMessage(f"user {report.user} reported slots that it was not asked for")
        last_slot, last_count = user.latest
        most = last_count + MAX_ARRIVALS_PER_SLOT * (first + slots - 1 - last_slot)
        if counts != sorted(counts) or not last_count <= counts[0] <= counts[-1] <= most:
            raise BadMessage(f"user {report.user} reported an impossible count of arrivals")

        rows, index = np.arange(first, first + slots) % _RING, report.user - 1
        self._arrived[rows, index] = counts
        for table, gains in zip(self._gains, (report.direct, report.interference), strict=True):
            table[rows, index :: len(self._users)] = np.array(gains).reshape(slots, channels)
        user.until, user.latest, user.asked = first + slots, (first + slots - 1, counts[-1]), None
        self.quiet_until = 0
        return True

    def prepare(self, slot: int) -> None:
        """Do ahead what `take` would have to, if that slot's reports are in."""
        if slot < self._whole_until:
            self._budgeted = slot
            self._cycle.scheduler.spectrum.prepare(self._rows[slot % _RING][1])

    def take(self) -> tuple[IntView, Readings]:
        """The current slot's. A user who has not reported has no new arrivals, and gains of 0."""
        slot = self._cycle.slot
        arrived, readings = taken = self._rows[slot % _RING]
        if self._budgeted != slot:
            self._cycle.scheduler.spectrum.prepare(readings)
        if slot < self._whole_until:
            self._last_whole = slot
            return taken
        for index, user in enumerate(self._users):
            if user.until > slot:
                user.counted = slot
            else:
                for row in readings:
                    np.asarray(row)[index :: len(self._users)] = 0
                arrived[index] = self._cycle.counters.arrived[index]
        self._whole_until = min(user.until for user in self._users)
        return taken
