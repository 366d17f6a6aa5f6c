"""The timers of a base station that waits: when it asks again, and when it gives up."""

import math

FIRST_REPEAT = 0.03  # seconds, at least; each further one waits twice as long
LAST_REPEAT = 0.25


class Waiting:
    """Knows since when the run has not got further.

    Attributes:
        since: When it last did. While a real-time slot is not due yet, it is the time when it is.
        next_repeat: When whatever is missing is to be asked for again.
    """

    def __init__(self, now: float) -> None:
        self.since = now
        self.next_repeat = math.inf
        self._first_gap = self._gap = FIRST_REPEAT
        self._timed: tuple[int, float] | None = None  # a slot in flight, and when it was granted

    def start(self, when: float) -> None:
        """Begin to wait afresh at this time."""
        self.since = when
        self._gap = self._first_gap
        self.next_repeat = when + self._gap

    def repeated(self, now: float) -> None:
        """Note that everything missing was asked for again."""
        self._gap = min(2 * self._gap, LAST_REPEAT)
        self.next_repeat = now + self._gap

    def granted(self, slot: int, now: float) -> None:
        """Time this slot's flight, unless another is being timed."""
        if self._timed is None:
            self._timed = slot, now

    def confirmed(self, slot: int, now: float) -> None:
        """Note a confirmed slot. On long links, the first repeat waits for two such flights."""
        if self._timed and self._timed[0] == slot:
            took, self._timed = now - self._timed[1], None
            self._first_gap = min(max(2 * took, FIRST_REPEAT), LAST_REPEAT)
        self.start(now)
