"""Our own policy: DOIC's bounds and cost, with the channel in the choice. See docs/policies.md."""

import math

import numpy as np
from numpy.typing import NDArray

from basestation.scheduling.policy import IDLE, Network, Policy, Slot
from underlay_core.arrays import Floats

LEAST_RATE = 1e-9


class ChannelAware(Policy):
    """Serves the largest (Z + 1)/λ · min(queue, capacity).

    Z is the price of a slot of mean delay, which is DOIC's Y·λ. So Z/λ is the price of keeping one
    packet waiting for one slot, and the choice takes as much of that off the queues as it can.
    """

    _SAVED = ("virtual_queue", "target")

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.virtual_queue = np.zeros(network.users)
        self.target = np.zeros(network.users)

    def choose(self, slot: Slot) -> int:
        network = self.network
        best, best_relief = IDLE, 0.0
        for user in range(network.users):
            queue = slot.queue[user]
            if queue == 0:
                continue
            price = max(self.virtual_queue[user], 0.0)
            relief = (
                (price + 1) / max(network.rate[user], LEAST_RATE) * min(queue, slot.capacity[user])
            )
            if relief > best_relief:
                best, best_relief = user, relief
            self.target[user] = network.target_delay(user, price)
            # Waiting is charged as it happens, so that a user who is never served still rises.
            self.virtual_queue[user] = price + self._step(user) * queue
        return best

    def delivered(self, user: int, delay: float) -> None:
        """The packet has paid for ceil(W) slots. This brings its total to W - r."""
        unpaid = delay - math.ceil(delay) - self.target[user]
        self.virtual_queue[user] += self._step(user) * unpaid

    def _clearly_leads(self, others: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """At ten times their price for a packet, a user wins nearly every slot that it can use."""
        rates = np.maximum(self.network.rate, LEAST_RATE)
        prices: Floats = (np.maximum(self.virtual_queue, 0) + 1) / rates
        return prices >= 10 * float(prices[others].max(initial=0))

    def _step(self, user: int) -> float:
        """1/λ a packet: then every user's price settles in about V slots, whatever its rate."""
        return float(1 / max(self.network.rate[user], 1 / self.network.V))
