"""The timers of a base station that waits: when it asks again, and when it gives up."""

import math

FIRST_REPEAT = 0.03  # seconds, at least; each further one waits twice as long
_REPEATS_IN_PATIENCE = 4  # at least
_SOON = 1.0  # seconds


class Waiting:
    """Knows since when the run has not got further.

    Attributes:
        since: When it last did. While a real-time slot is not due yet, it is the time when it is.
        next_repeat: When whatever is missing is to be asked for again.
    """

    def __init__(self, now: float, patience: float) -> None:
        self.since = now
        self._longest_gap = patience / _REPEATS_IN_PATIENCE
        self.next_repeat = math.inf
        self._first_gap = self._gap = FIRST_REPEAT
        self._timed: tuple[int, float] | None = None  # a slot in flight, and when it was granted

    def start(self, when: float, gap: float = 0.0) -> None:
        """Begin to wait afresh at this time. The first repeat comes no sooner than `gap` after."""
        self.since = when
        self._plan_repeat(when, max(gap, self._first_gap))

    def got_further(self, now: float) -> None:
        """Note an answer. On a slow link, the next may well take as long as this one did."""
        self.start(now, 2 * (now - self.since))

    def repeated(self, now: float) -> None:
        """Note that everything missing was asked for again."""
        self._plan_repeat(now, 2 * self._gap)

    def hurry(self, now: float, is_new: bool) -> None:
        """Repeat soon, since a node is back that may have missed something.

        Only for a new node do the gaps start small again: the others may just have a slow link.
        """
        self.next_repeat = min(self.next_repeat, now + _SOON)
        if is_new:
            self._timed = None  # or else the absence would count as the length of a flight
            self._plan_repeat(max(now, self.since), FIRST_REPEAT)

    def _plan_repeat(self, now: float, gap: float) -> None:
        self._gap = min(gap, self._longest_gap)
        self.next_repeat = now + self._gap

    def granted(self, slot: int, now: float) -> None:
        """Time this slot's flight, unless another is being timed."""
        if self._timed is None:
            self._timed = slot, now

    def confirmed(self, slot: int, now: float) -> None:
        """Note a confirmed slot. On long links, the first repeat waits for two such flights."""
        if self._timed and self._timed[0] == slot:
            took, self._timed = now - self._timed[1], None
            self._first_gap = max(2 * took, FIRST_REPEAT)
        self.got_further(now)
