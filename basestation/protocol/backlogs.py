"""All users' backlogs, kept in step with the counters."""

from basestation.protocol.backlog import Backlog
from basestation.results.counters import Counters
from basestation.results.queued import QueuedPackets


class Backlogs(list[Backlog]):
    """Each user's backlog, by its index."""

    def __init__(self, queues: list[QueuedPackets], counters: Counters) -> None:
        super().__init__(Backlog(queue.runs, queue.arrived) for queue in queues)
        self._counters = counters
        self._drop_events = counters.drop_events
        self._dropped = counters.dropped.tolist()
        self._expired = counters.expired.tolist()

    def follow_drops(self) -> None:
        """Take out what was dropped: packets overflow at a queue's end, and expire at its front."""
        counters = self._counters
        if counters.drop_events == self._drop_events:
            return
        self._drop_events = counters.drop_events
        for user, dropped in enumerate(counters.dropped):
            if dropped > self._dropped[user]:
                expired = counters.expired[user] - self._expired[user]
                if overflow := dropped - self._dropped[user] - expired:
                    self[user].drop(counters.arrived[user], overflow)
                self[user].pop(expired)
                self._dropped[user], self._expired[user] = dropped, counters.expired[user]

    def write_off(self, user: int) -> None:
        """Count all of a user's queued packets as lost."""
        self._counters.write_off(user)
        self[user] = Backlog([], self._counters.arrived[user])
        self._dropped[user] = self._counters.dropped[user]
