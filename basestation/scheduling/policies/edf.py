"""Earliest deadline first."""

import math

from basestation.scheduling.policy import IDLE, Policy, Slot


class Edf(Policy):
    """Serves, of the users who can send, the one whose oldest packet has the least time left."""

    _READS_AGES = True

    def choose(self, slot: Slot) -> int:
        best, least = IDLE, math.inf
        for user in range(self.network.users):
            left = self.network.patience(user) - slot.head_age[user]
            if slot.queue[user] > 0 and slot.capacity[user] > 0 and left < least:
                best, least = user, left
        return best
