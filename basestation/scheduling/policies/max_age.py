"""Maximum age first, for the age of information."""

from basestation.scheduling.policy import IDLE, Policy, Slot


class MaxAge(Policy):
    """Serves, of the users who can send, the one with the largest success · age².

    With equal links that is the largest age. The square is that of Kadota et al. (2018): weighing
    the age itself by the success would neglect a bad link for too long.
    """

    def choose(self, slot: Slot) -> int:
        best, best_score = IDLE, -1.0
        for user in range(self.network.users):
            age = slot.number - slot.newest_delivered[user]
            score = self.network.success[user] * age * age
            if slot.queue[user] > 0 and slot.capacity[user] > 0 and score > best_score:
                best, best_score = user, score
        return best
