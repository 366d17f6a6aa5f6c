"""The arrival times that a user has reported, for the packets that it has not sent yet."""

import struct

_SIZE = 8  # bytes of a time


class ArrivalTimes:
    """Holds the times of a user's queued packets, oldest first, and then of those yet to arrive.

    The oldest may be unknown: after a restart, or where a node of an older protocol reported them.
    """

    def __init__(self, unknown: int) -> None:
        self._unknown = unknown
        self._known = bytearray()  # as in a report; Python cuts off its start at no cost

    def extend(self, packets: int, times: bytes) -> None:
        """Add newly reported packets, with the times of the last few or of all of them."""
        untold = packets - len(times) // _SIZE
        if untold > 0:
            self._unknown += len(self._known) // _SIZE + untold
            self._known.clear()
        self._known += times

    def front(self, count: int) -> tuple[float, ...] | None:
        """Return the times of the `count` oldest packets, or None if they are not known."""
        if count and self._unknown:
            return None
        return struct.unpack_from(f"<{count}d", self._known)

    def remove(self, place: int, count: int) -> None:
        """Forget `count` packets, from the one that has `place` packets before it."""
        start = max(place - self._unknown, 0)
        end = max(place + count - self._unknown, 0)
        del self._known[start * _SIZE : end * _SIZE]
        self._unknown -= count - (end - start)
