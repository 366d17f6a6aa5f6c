"""Real time, as a thin layer on the lockstep loop: when a slot is due, and who is left out."""

import math

from basestation.protocol.roster import CHANNEL, Roster
from basestation.results.summary import Timing
from basestation.slot import SlotCycle

# After the channel emulator has been away, the SUs get this long to find it again.
RECONNECTING = 1.0


class Pacer:
    """Slots are due at fixed times from the start, so lateness never adds up to drift.

    Attributes:
        is_behind: Whether the last slot with a burst was late. Only then does a grant go out
            before the delivery before it is in. Otherwise waiting costs nothing, and an SU that
            dies can be left out without going back.
    """

    def __init__(
        self, cycle: SlotCycle, timing: Timing, away: dict[int, int], now: float, slot_ms: float
    ) -> None:
        """Keep `timing` and `away` up to date: how long each absent user has been so."""
        self._cycle = cycle
        self._timing = timing
        self._away = away
        self._slot_seconds = slot_ms / 1000
        self._origin = now - cycle.slot * self._slot_seconds
        self._channel_missed = -math.inf
        self.anchored_at = math.inf
        self.is_behind = False

    def anchor(self, now: float) -> None:
        """Start the clock, at the first grant. The first reports are part of starting up."""
        self._origin = now - self._cycle.slot * self._slot_seconds
        self.anchored_at = now

    def due(self, slot: int) -> float:
        """Give the time at which a slot begins."""
        return self._origin + slot * self._slot_seconds

    def closed(self, slot: int, had_burst: bool, now: float) -> None:
        """Count a confirmed slot, which is late if the next one is due already."""
        timing, lateness = self._timing, now - self.due(slot + 1)
        if had_burst:
            self.is_behind = lateness > 0
        if lateness > 0:
            timing.late_slots += 1
            timing.worst_lateness_ms = max(timing.worst_lateness_ms, round(lateness * 1000, 3))
        for user in self._away:
            self._away[user] += 1
            timing.absent_slots[user] += 1

    def leave_out(self, absent: list[int], roster: Roster, now: float) -> list[int]:
        """Mark the users, as indexes, that the run goes on without."""
        if CHANNEL in absent:
            self._channel_missed = now
        if now - self._channel_missed < RECONNECTING:
            absent = [seat for seat in absent if not roster.is_connected(seat, now)]
        users = [seat - 1 for seat in absent if seat != CHANNEL]
        still_away = {user: self._away.get(user, 0) for user in users}
        self._away.clear()
        self._away.update(still_away)
        for user in range(self._cycle.users):
            self._cycle.present[user] = user not in still_away
        self._cycle.is_anyone_away = bool(users)
        return users
