"""Maximum age first, for the age of information."""

from basestation.scheduling.policy import IDLE, Policy, Slot


class MaxAge(Policy):
    """Serves, of the users who can send, the one with the largest age of information · success."""

    def choose(self, slot: Slot) -> int:
        best, best_score = IDLE, -1.0
        for user in range(self.network.users):
            score = (slot.number - slot.newest_delivered[user]) * self.network.success[user]
            if slot.queue[user] > 0 and slot.capacity[user] > 0 and score > best_score:
                best, best_score = user, score
        return best
