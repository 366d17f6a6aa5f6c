"""Fixed priority."""

from basestation.scheduling.policy import IDLE, Policy, Slot


class FixedPriority(Policy):
    """Serves the first user with packets, in the scenario's order."""

    def choose(self, slot: Slot) -> int:
        for user in range(self.network.users):
            if slot.queue[user] > 0:
                return user
        return IDLE
