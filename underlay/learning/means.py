"""Keeps each user's mean delay and loss so far, from what a policy is shown."""

import math

import numpy as np

from basestation.interface import Network, Slot

LEAST_LOSS_BOUND = 0.001  # as a scale: a bound may be 0


class RunningMeans:
    """Holds each user's mean `delay`, in slots, and its `loss`, as a share of its arrivals.

    Waiting counts as it happens, so a user who is never served has a mean delay too.
    """

    def __init__(self, network: Network) -> None:
        self.waited = np.zeros(network.users)  # in slots, by all the packets that were admitted
        self.delay = np.zeros(network.users)
        self.loss = np.zeros(network.users)
        self._deadline = np.nan_to_num(network.deadline, posinf=0.0)

    def delivered(self, user: int, delay: float) -> None:
        """Correct the total for a delivered packet, whose wait was counted in whole slots."""
        self.waited[user] += delay - math.ceil(delay)

    def update(self, slot: Slot) -> None:
        """Bring the means up to this slot. Call it once a slot. Expired packets have no delay."""
        for user in range(len(self.waited)):
            self.waited[user] += slot.queue[user]
            arrived, dropped = slot.arrived[user], slot.dropped[user]
            waited = self.waited[user] - slot.expired[user] * self._deadline[user]
            self.delay[user] = max(waited, 0.0) / max(arrived - dropped, 1)
            self.loss[user] = dropped / arrived if dropped else 0.0
