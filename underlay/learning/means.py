"""Keeps each user's means so far, from what a policy is shown, and says what is usual for them."""

import math

import numpy as np

from basestation.interface import Network, Slot
from underlay_core.arrays import Floats

LEAST_LOSS_BOUND = 0.001  # as a scale: a bound may be 0
USUAL_DELAY = 10.0  # in slots: the typical delay of a user with no bound, and no limit on it
LEAST_RATE = 0.001  # as a scale: a user may have no traffic, or a link carry none


def usual_delays(network: Network) -> Floats:
    """Return each user's delay bound, or USUAL_DELAY for a user who has none."""
    return np.where(np.isfinite(network.delay_bound), network.delay_bound, USUAL_DELAY)


def usual_ages(network: Network) -> Floats:
    """Return each user's 1/λ + N: the slots between two packets, and between two turns."""
    ages: Floats = 1 / np.maximum(network.rate, LEAST_RATE) + network.users
    return ages


class RunningMeans:
    """Holds each user's means since slot 0.

    Waiting counts as it happens, so a user who is never served has a mean delay too.

    Attributes:
        delay: The mean delay, in slots. It is 0 for a full buffer.
        loss: The share of the arrivals that was lost.
        packets: How many packets got through.
        age: The mean age of information, in slots, of a user who keeps the newest packet.
    """

    def __init__(self, network: Network) -> None:
        self.waited = np.zeros(network.users)  # in slots, by all the packets that were admitted
        self.delay = np.zeros(network.users)
        self.loss = np.zeros(network.users)
        self.packets = np.zeros(network.users)
        self.age = np.zeros(network.users)
        self._age_sum = np.zeros(network.users)
        self._deadline = np.nan_to_num(network.deadline, posinf=0.0)
        self._full_buffer = np.array(network.full_buffer)
        self._keeps_newest = np.array(network._keeps_newest)
        self._may_replace = network._keeps_newest & (network.loss_bound == 1)  # without a loss

    def delivered(self, user: int, delay: float) -> None:
        """Count a delivered packet, with its delay in slots."""
        self.packets[user] += 1
        if self._keeps_newest[user]:
            self.waited[user] += delay
        else:  # its wait was already counted, in whole slots
            self.waited[user] += delay - math.ceil(delay)

    def update(self, slot: Slot) -> None:
        """Bring the means up to this slot. Call it once a slot. Dropped packets have no delay."""
        for user in range(len(self.waited)):
            if self._full_buffer[user]:
                continue
            if self._keeps_newest[user]:
                waited = self.waited[user] + slot.head_age[user]
                self._update_age(slot, user)
            else:
                self.waited[user] += slot.queue[user]
                waited = self.waited[user] - slot.expired[user] * self._deadline[user]
            arrived, dropped = slot.arrived[user], slot.dropped[user]
            self.delay[user] = max(waited, 0.0) / max(arrived - dropped, 1)
            lost = slot.expired[user] if self._may_replace[user] else dropped
            self.loss[user] = lost / max(arrived, 1)

    def _update_age(self, slot: Slot, user: int) -> None:
        """Add the age in the slot before this one, whose deliveries are now known."""
        if slot.number > 0:
            self._age_sum[user] += slot.number - 1 - slot.newest_delivered[user]
            self.age[user] = self._age_sum[user] / slot.number
