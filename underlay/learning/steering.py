"""Does as a policy what an agent's action says, in an environment and on the network alike."""

import math
from typing import Any

import numpy as np

from basestation.interface import IDLE, Network, Policy, Slot
from underlay.learning.action import Action, writes
from underlay_core.arrays import IntRow, Ints
from underlay_core.errors import InputError
from underlay_core.limits import FULL_QUEUE


class Steered(Policy):
    """Answers the scheduler from what it was last told of an action like `part`.

    The scheduler asks `sense` and `packets` only if that action has something to say to them.
    """

    def __init__(self, network: Network, part: Action) -> None:
        super().__init__(network)
        self._acts_before_sensing = network._chooses_sensing and writes(part, "sense")
        self._has_sizes = writes(part, "burst_sizes")
        is_used = {Steered.sense: self._acts_before_sensing, Steered.packets: self._has_sizes}
        self._left_out_methods = tuple(method for method in is_used if not is_used[method])

        self._is_to_sense = np.zeros(network.channels, bool)
        self._to_sense = np.zeros(network.channels, np.int64)
        self._users = np.full(network.channels, IDLE)
        self._powers = np.zeros(network.channels)
        self._sizes = np.zeros(network.channels, np.int64)

    def sense(self, slot: Slot) -> IntRow:
        """Return the channels that the action named, or else those of the default rule."""
        if not self._acts_before_sensing:
            return slot.channels._by_default
        self._before_sensing(slot)
        count = 0
        for channel in range(len(self._is_to_sense)):
            if self._is_to_sense[channel]:
                self._to_sense[count] = channel
                count += 1
        return self._to_sense[:count]

    def choose(self, slot: Slot) -> int:
        return int(self._users[0])

    def assign(self, slot: Slot) -> Ints:
        """Return each channel's user. A user who is named twice gets the first channel."""
        for channel in range(len(self._users)):
            for earlier in range(channel):
                if self._users[earlier] == self._users[channel]:
                    self._users[channel] = IDLE
        return self._users

    def power(self, slot: Slot, user: int) -> float:
        """Return the power that the action gave to the channel which `slot` shows."""
        return float(self._powers[slot.channel])

    def packets(self, slot: Slot, user: int) -> int:
        """Return the size that the action gave to that channel, or else the capacity."""
        if self._has_sizes:
            return int(self._sizes[slot.channel])
        return int(slot.capacity[user])

    def _before_sensing(self, slot: Slot) -> None:
        """Get the action, if there is none yet. An environment has been given it by now."""

    def _name_channels(self, channels: Ints) -> None:
        """Keep the channels that are to be sensed in this slot."""
        for channel in range(len(self._is_to_sense)):
            self._is_to_sense[channel] = False
        for channel in channels:
            self._is_to_sense[channel] = True

    def _take_sensing(self, part: Action, action: Any, slot: Slot) -> None:
        """Ask an action for the channels to sense, check them, and keep them for this slot."""
        given = part.sense(action, slot)
        channels, most, last = _as_row(given), self.network.sensed_at_once, len(self._users) - 1
        if not (len(channels) <= most and _are_whole(channels, 0, last)):
            raise InputError(
                f"{type(part).__name__}.sense returned {given!r:.80}. It must return "
                f"at most {most} of the channels' indexes, from 0 to {last}."
            )
        self._name_channels(channels)

    def _take_sending(self, part: Action, action: Any, slot: Slot) -> None:
        """Decode an action, check the result, and keep what it says for this slot."""
        choice = part.decode(action, slot)
        users, powers = choice if isinstance(choice, tuple) and len(choice) == 2 else ((), None)
        users, powers = _as_row(users), _as_row(math.inf if powers is None else powers)
        channels, last = len(self._users), self.network.users - 1
        are_users = len(users) == channels and _are_whole(users, IDLE, last)
        are_powers = powers.dtype.kind in "iuf" and len(powers) in (1, channels)
        if not (are_users and are_powers and powers.min() >= 0):
            raise InputError(
                f"{type(part).__name__}.decode returned {choice!r:.80}. It must return "
                f"(users, powers): for each of {channels} channels IDLE or an index up to {last}, "
                "and a power of at least 0, or None for all the powers."
            )
        self._users[:], self._powers[:] = users, powers
        if self._has_sizes:
            self._take_sizes(part, action, slot)

    def _take_sizes(self, part: Action, action: Any, slot: Slot) -> None:
        given = part.burst_sizes(action, slot)
        sizes, channels = _as_row(given), len(self._sizes)
        if not (len(sizes) in (1, channels) and _are_whole(sizes, 0, math.inf)):
            raise InputError(
                f"{type(part).__name__}.burst_sizes returned {given!r:.80}. It must return "
                f"a whole number of at least 0 for each of {channels} channels."
            )
        self._sizes[:] = [min(size, FULL_QUEUE) for size in sizes.tolist()]


def _as_row(given: Any) -> Any:
    try:
        return np.ravel(given)
    except ValueError:  # rows of unequal length
        return np.array([None])


def _are_whole(row: Any, least: int, most: float) -> bool:
    """Tell whether a row has nothing but whole numbers from `least` to `most`."""
    if len(row) == 0:
        return True
    return bool(row.dtype.kind in "iu" and least <= row.min() and row.max() <= most)
