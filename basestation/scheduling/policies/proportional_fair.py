"""Proportional fair."""

import numpy as np

from basestation.scheduling.policy import IDLE, Network, Policy, Slot

WINDOW_SLOTS = 100
LEAST_THROUGHPUT = 1e-9


class ProportionalFair(Policy):
    """Serves the user with packets whose capacity is largest relative to its recent throughput."""

    _SAVED = ("throughput",)

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.throughput = np.zeros(network.users)

    def choose(self, slot: Slot) -> int:
        best, best_ratio = IDLE, 0.0
        for user in range(self.network.users):
            if slot.turn == 0:
                decayed = self.throughput[user] * (1 - 1 / WINDOW_SLOTS)
                self.throughput[user] = max(decayed, LEAST_THROUGHPUT)
            ratio = slot.capacity[user] / self.throughput[user]
            if slot.queue[user] > 0 and ratio > best_ratio:
                best, best_ratio = user, ratio
        return best

    def delivered(self, user: int, delay: float) -> None:
        self.throughput[user] += 1 / WINDOW_SLOTS
