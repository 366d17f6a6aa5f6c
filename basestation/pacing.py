"""Real time, as a thin layer on the lockstep loop: when a slot is due, and who is left out."""

import math

from basestation.books import Books
from basestation.roster import CHANNEL, Roster

# After the channel emulator has been away, the SUs get this long to find it again.
RECONNECTING = 1.0


class Pacer:
    """Slots are due at fixed times from the start, so lateness never adds up to drift."""

    def __init__(self, books: Books, now: float) -> None:
        assert books.timing is not None
        self._books = books
        self._timing = books.timing
        self._slot_seconds = books.scenario.radio.slot_ms / 1000
        self._origin = now - books.scheduler.slot * self._slot_seconds
        self._channel_missed = -math.inf
        self.is_anchored = False

    def anchor(self, now: float) -> None:
        """The clock starts with the first grant: the first reports are part of starting up."""
        self._origin = now - self._books.scheduler.slot * self._slot_seconds
        self.is_anchored = True

    def due(self, slot: int) -> float:
        return self._origin + slot * self._slot_seconds

    def closed(self, slot: int, now: float) -> None:
        """A slot is late if its delivery is not in by the time the next one is due."""
        timing, lateness = self._timing, now - self.due(slot + 1)
        if lateness > 0:
            timing.late_slots += 1
            timing.worst_lateness_ms = max(timing.worst_lateness_ms, round(lateness * 1000, 3))
        for user in self._books.away:
            self._books.away[user] += 1
            timing.absent_slots[user] += 1

    def leave_out(self, absent: list[int], roster: Roster, now: float) -> list[int]:
        """Mark the users, as indexes, that the run goes on without."""
        if CHANNEL in absent:
            self._channel_missed = now
        if now - self._channel_missed < RECONNECTING:
            absent = [seat for seat in absent if not roster.is_connected(seat, now)]
        users = [seat - 1 for seat in absent if seat != CHANNEL]
        books = self._books
        books.away = {user: books.away.get(user, 0) for user in users}
        for user in range(books.scheduler.users):
            books.scheduler.present[user] = user not in books.away
        return users
