"""Largest debt first, for the timely throughput of Hou, Borkar and Kumar (2009)."""

from basestation.scheduling.policy import IDLE, Policy, Slot

_NO_CLAIM = -1e18  # as the debt of a full buffer, which so gets the slots that nobody else wants


class LargestDebt(Policy):
    """Serves the user who is owed the most packets, weighed by those that it would get through.

    A user is owed the share 1 - `loss_bound` of its arrivals, less what was delivered.
    """

    def choose(self, slot: Slot) -> int:
        network, best, best_score = self.network, IDLE, 0.0
        for user in range(network.users):
            expected = network.success[user] * min(slot.queue[user], slot.capacity[user])
            if expected == 0:
                continue
            debt = _NO_CLAIM
            if not network.full_buffer[user]:
                undelivered = slot.dropped[user] + slot.queue[user]
                debt = undelivered - network.loss_bound[user] * slot.arrived[user]
            # A better link must raise the score, also of a user who is ahead of its share.
            score = debt * expected if debt > 0 else debt / expected
            if best == IDLE or score > best_score:
                best, best_score = user, score
        return best
