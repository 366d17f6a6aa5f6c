"""Max-weight."""

from basestation.scheduling.policy import IDLE, Policy, Slot


class MaxWeight(Policy):
    """The largest queue · capacity. It keeps the queues stable whenever any policy can."""

    def choose(self, slot: Slot) -> int:
        best, best_weight = IDLE, 0
        for user in range(self.network.users):
            weight = slot.queue[user] * slot.capacity[user]
            if weight > best_weight:
                best, best_weight = user, weight
        return best
