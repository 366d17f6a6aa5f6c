"""Max-weight."""

from basestation.scheduling.matching import Matching
from basestation.scheduling.policy import IDLE, Network, Policy, Slot
from underlay_core.arrays import IntRow


class MaxWeight(Policy):
    """Serves the largest queue · capacity · success, which keeps the queues stable if any can."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._matching = Matching(network.channels, network.users)

    def choose(self, slot: Slot) -> int:
        best, best_weight = IDLE, 0.0
        for user in range(self.network.users):
            weight = slot.queue[user] * slot.capacity[user] * self.network.success[user]
            if weight > best_weight:
                best, best_weight = user, weight
        return best

    def assign(self, slot: Slot) -> IntRow:
        users, weights = self.network.users, self._matching.weights
        for channel in range(self.network.channels):
            for user in range(users):
                weight = slot.queue[user] * slot.channels.capacity[channel, user]
                weights[channel * users + user] = weight * self.network.success[user]
        return self._matching.best()
