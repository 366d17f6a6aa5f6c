"""The Python twin of longest_wait.m. Both give the same digest."""

import numpy as np

from underlay import IDLE, Policy, Slot


class LongestWait(Policy):
    """Serves where many packets could go that have waited long for their bound."""

    compiled = True

    def choose(self, slot: Slot) -> int:
        packets = np.minimum(slot.queue, slot.capacity)
        scores = packets * (slot.head_age + 1) / np.minimum(self.network.delay_bound, 1000)
        return int(np.argmax(scores)) if scores.max() > 0 else IDLE
