"""How old the queued packets are, and which have expired. It follows from the counts alone."""

import numpy as np

from basestation.results.counters import Counters
from underlay_core.arrays import Ints, IntVector, IntView, int_view
from underlay_core.model.streams import BLOCK
from underlay_core.scenario.schema import Scenario

NEVER = 2**62
_BETWEEN_GROWTHS = BLOCK + 8  # slots at most


class NoAges:
    """For a run in which nothing asks for them. Compiled, these steps vanish."""

    def are_kept(self) -> bool:
        return False

    def expire(self, slot: int, counters: Counters) -> bool:
        return False

    def stamp(self, slot: int, counters: Counters, present: IntVector) -> bool:
        return False

    def make_room(self) -> None:
        pass


class Ages(NoAges):
    """Each user has a ring of batches: a slot of arrival, and the packets admitted up to its end.

    Packets leave in order, so those that have left are the admitted ones less the queue.
    """

    def __init__(self, scenario: Scenario, head_age: IntView) -> None:
        """It keeps `head_age` up to date, for the policy."""
        zeros = [0] * len(scenario.users)
        self.deadline = int_view([user.deadline or NEVER for user in scenario.users])
        self._most = np.minimum([user.buffer for user in scenario.users], np.add(self.deadline, 2))
        self.head_age = head_age
        self.admitted = int_view(zeros)
        self.counted = int_view(zeros)  # the slot of the user's last report
        self.used = int_view(zeros)
        self._left = int_view(zeros)  # the queue, before this slot's arrivals
        self._lay_out(np.zeros((0, 2), np.int64))

    def are_kept(self) -> bool:
        return True

    def expire(self, slot: int, counters: Counters) -> bool:
        """A packet that arrives at a can be sent up to slot floor(a) + deadline."""
        any_expired = False
        for user in range(len(self.used)):
            self.head_age[user] = 0
            while self.used[user] > 0:
                at = self._start[user] + self._first[user]
                waiting = self._ends[at] - (self.admitted[user] - counters.queue[user])
                if waiting > 0:
                    if slot - self._slots[at] <= self.deadline[user]:
                        self.head_age[user] = slot - self._slots[at]
                        break
                    counters.expire(user, waiting)
                    any_expired = True
                self._first[user] = (self._first[user] + 1) % self._room[user]
                self.used[user] -= 1
            self._left[user] = counters.queue[user]
        return any_expired

    def stamp(self, slot: int, counters: Counters, present: IntVector) -> bool:
        """What arrived while a user was away counts as old as it could be, so none goes late."""
        for user in range(len(self.used)):
            new = counters.queue[user] - self._left[user]
            if new > 0:
                at = self._start[user] + (self._first[user] + self.used[user]) % self._room[user]
                self.admitted[user] += new
                self._slots[at], self._ends[at] = self.counted[user], self.admitted[user]
                self.used[user] += 1
            if new > 0 or present[user]:
                self.counted[user] = slot
        return self.expire(slot, counters)

    def make_room(self) -> None:
        """At least once a block. Compiled code cannot."""
        if (np.minimum(np.add(self.used, _BETWEEN_GROWTHS), self._most) > self._room).any():
            self._lay_out(self.batches)

    @property
    def batches(self) -> Ints:
        """User after user, the oldest first."""
        places = self._places()
        return np.column_stack([np.take(row, places) for row in (self._slots, self._ends)])

    def restore(self, batches: Ints) -> None:
        """After `used`."""
        self._lay_out(batches)

    def _lay_out(self, batches: Ints) -> None:
        room = np.minimum(2 * np.add(self.used, _BETWEEN_GROWTHS), self._most)
        self._room, self._start = int_view(room), int_view(np.cumsum(room) - room)
        self._first = int_view(np.zeros_like(room))
        rows = np.zeros((2, room.sum()), np.int64)
        rows[:, self._places()] = batches.T
        self._slots, self._ends = int_view(rows[0]), int_view(rows[1])

    def _places(self) -> Ints:
        used = np.asarray(self.used)
        start, first, room = (
            np.repeat(row, used) for row in (self._start, self._first, self._room)
        )
        places: Ints = (
            start + (first + np.arange(used.sum()) - np.repeat(used.cumsum() - used, used)) % room
        )
        return places
