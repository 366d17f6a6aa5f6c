"""A user's policy with state of every kind that a checkpoint has to pickle."""

import random
from collections import deque

import numpy as np

from underlay import IDLE, Policy, Slot


class Average:
    def __init__(self, network):
        self.network = network
        self.values = np.ones(network.users)


class Learner(Policy):
    def __init__(self, network):
        super().__init__(network)
        self.draw = random.Random(network.seed)
        self.average = Average(network)
        self.recent = deque(maxlen=5)
        # These name classes of Underlay's in the pickle, by the modules that they had then.
        self.fallback = Policy(network)
        self.kind = Slot
        self.last_slot = None

    def choose(self, slot):
        self.last_slot = slot
        self.average.values += 0.05 * (slot.capacity - self.average.values)
        waiting = [user for user in range(self.network.users) if slot.queue[user]]
        if not waiting:
            return IDLE
        if self.draw.random() < 0.1 and self.recent and self.recent[0] in waiting:
            return self.recent[0]
        self.recent.append(max(waiting, key=lambda u: slot.capacity[u] / self.average.values[u]))
        return self.recent[-1]

    def power(self, slot, user):
        assert isinstance(slot, self.kind)
        return 0.9 * self.fallback.power(slot, user)
