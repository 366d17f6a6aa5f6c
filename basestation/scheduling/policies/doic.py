"""DOIC, as Ewaisha and Tepedelenlioglu published it."""

import numpy as np

from basestation.scheduling.policy import IDLE, Network, Policy, Slot
from underlay_core.arrays import Floats, IntRow


class Doic(Policy):
    """Strict priority by Y·μ, fixed for a frame.

    The virtual queue Y gathers the delay that a user has had beyond its target r, so the users
    who are furthest behind come first in the next frame.
    """

    _SAVED = ("virtual_queue", "target", "excess", "priority")
    _CLEAR_LEAD = 1.25  # two users who share the first place keep their Y·μ close to each other

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.virtual_queue = np.zeros(network.users)
        self.target = np.zeros(network.users)
        self.excess = np.zeros(network.users)
        self.priority = np.arange(network.users)
        self._senders = np.zeros(network.channels, np.int64)

    def choose(self, slot: Slot) -> int:
        for place in range(self.network.users):
            user = self.priority[place]
            if slot.queue[user] > 0:
                return int(user)
        return IDLE

    def assign(self, slot: Slot) -> IntRow:
        """Our extension: down the list, each user with packets takes its best free channel."""
        senders, channels = self._senders, slot.channels
        free = self.network.channels
        for channel in range(free):
            senders[channel] = IDLE
        for place in range(self.network.users):
            user, best, most = self.priority[place], IDLE, -1
            for channel in range(self.network.channels if slot.queue[user] > 0 and free else 0):
                is_open = senders[channel] == IDLE and channels.power[channel, user] > 0
                if is_open and channels.capacity[channel, user] > most:
                    best, most = channel, channels.capacity[channel, user]
            if best != IDLE:
                senders[best], free = user, free - 1
        return senders

    def delivered(self, user: int, delay: float) -> None:
        self.excess[user] += delay - self.target[user]

    def frame_ended(self) -> None:
        """Y ← max(Y + Σ(W - r), 0); r ← argmin V·h(r) - Y·λ·r; then the new order."""
        network = self.network
        for user in range(network.users):
            self.virtual_queue[user] = max(self.virtual_queue[user] + self.excess[user], 0.0)
            self.excess[user] = 0.0
            price = self.virtual_queue[user] * network.rate[user]
            self.target[user] = network.target_delay(user, price)
        self._sort()

    def _priority_ranks(self, network: Network) -> Floats:
        ranks: Floats = np.multiply(self.virtual_queue, network.service_rate)
        return ranks

    def _sort(self) -> None:
        """By insertion: the order changes little from frame to frame, so this is nearly linear."""
        for start in range(1, len(self.priority)):
            user, place = self.priority[start], start
            while place > 0 and self._outranks(user, self.priority[place - 1]):
                self.priority[place] = self.priority[place - 1]
                place -= 1
            self.priority[place] = user

    def _outranks(self, user: int, other: int) -> bool:
        ours = self.virtual_queue[user] * self.network.service_rate[user]
        theirs = self.virtual_queue[other] * self.network.service_rate[other]
        return bool(ours > theirs or (ours == theirs and user < other))
