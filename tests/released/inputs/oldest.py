"""A user's policy that reads `slot.head_age`, and whose pickle holds a copy of a slot."""

import copy

import numpy as np

from underlay import IDLE, Policy


class Oldest(Policy):
    def __init__(self, network):
        super().__init__(network)
        self.served = np.zeros(network.users)
        self.earlier = None

    def choose(self, slot):
        if slot.number % 50 == 0:
            self.earlier = copy.deepcopy(slot)
        waiting = np.flatnonzero((slot.queue > 0) & (slot.capacity > 0)).tolist()
        return max(waiting, key=lambda user: self.score(slot, user), default=IDLE)

    def score(self, slot, user):
        losses = slot.dropped[user] + slot.expired[user] - self.earlier.dropped[user]
        gain = 1 + self.earlier.channels.capacity[0, user]
        return (1 + slot.head_age[user]) * (gain + losses) / (100 + self.served[user])

    def delivered(self, user, delay):
        self.served[user] += 1
