import numpy as np

from underlay import IDLE, Network, Policy, Slot


class DrainMost(Policy):
    """Send where most packets can go, favouring those who have waited for their turn."""

    compiled = True

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.last_served = np.zeros(network.users)

    def choose(self, slot: Slot) -> int:
        best, best_score = IDLE, 0.0
        for user in range(self.network.users):
            packets = min(slot.queue[user], slot.capacity[user])
            waited = slot.number - self.last_served[user]
            score = packets * (10 + waited) / self.network.delay_bound[user]
            if score > best_score:
                best, best_score = user, score
        if best != IDLE:
            self.last_served[best] = slot.number
        return best
