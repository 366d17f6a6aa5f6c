"""The true gains of every link and the true state of every channel, drawn when first needed."""

import functools
from concurrent.futures import Executor
from typing import Any

import numpy as np

from underlay_core.model.links import Gains
from underlay_core.model.primary import Sensing, noise
from underlay_core.model.streams import BLOCK
from underlay_core.model.trace import TraceSource
from underlay_core.node.blocks import Blocks
from underlay_core.wire.messages import BadMessage, ChannelPart, Pilot


class Medium:
    """Users are numbered from 1, and channels are indexes."""

    def __init__(
        self, part: ChannelPart, seed: int, slot_ms: float, helper: Executor | None
    ) -> None:
        self.has_spectrum = bool(part.channels)
        self.channels = len(part.channels) or 1
        models: list[Any] = [model for links in part.links for model in links.fadings]
        models += [channel.primary for channel in part.channels]
        if any(isinstance(model, TraceSource) and not model.is_loaded for model in models):
            raise BadMessage("a welcome with a trace that has no values")
        lists = (link for pair in part.links for link in (pair.direct, pair.interference))
        if any(isinstance(one, tuple) and len(one) != self.channels for one in lists):
            raise BadMessage("a welcome whose fading models do not fit its channels")
        self._part = part
        self._seed = seed
        self._slot_ms = slot_ms
        users = range(1, len(part.links) + 1)
        self._gains = [Blocks(functools.partial(self._draw_gains, user), helper) for user in users]
        self._states = Blocks(self._draw_states, helper)

    def felt(self, user: int, channel: int, slot: int) -> tuple[float, float]:
        """γ over the true noise, and g; which is 0 while the primary user is off."""
        block, offset = divmod(slot, BLOCK)
        gains = self._gains[user - 1][block][channel]
        direct, leak = gains.direct.item(offset), gains.interference.item(offset)
        if not self.has_spectrum:
            return direct, leak
        is_on = self._states[block].item(0, offset, channel)
        return direct / noise(is_on, self._part.channels[channel].primary_noise), leak * is_on

    def active(self, slot: int) -> tuple[bool, ...]:
        return tuple(self._states[slot // BLOCK][0, slot % BLOCK].tolist())

    def sensed(self, slot: int) -> tuple[bool, ...]:
        return tuple(self._states[slot // BLOCK][1, slot % BLOCK].tolist())

    def pilot(self, user: int, first_slot: int, slots: int) -> Pilot:
        """Slot after slot, and within a slot channel after channel."""
        self._gains[user - 1].expect(first_slot)
        if self.has_spectrum:
            self._states.expect(first_slot)
        direct: list[float] = []
        interference: list[float] = []
        while (done := len(direct) // self.channels) < slots:
            block, offset = divmod(first_slot + done, BLOCK)
            drawn, stretch = self._gains[user - 1][block], slice(offset, offset + slots - done)
            direct += np.ravel([one.direct_estimate[stretch] for one in drawn], "F").tolist()
            interference += np.ravel(
                [one.interference_estimate[stretch] for one in drawn], "F"
            ).tolist()
        return Pilot(slot=first_slot, user=user, direct=direct, interference=interference)

    def _draw_gains(self, user: int, block: int) -> list[Gains]:
        pairs = map(self._part.links[user - 1].on, range(self.channels))
        return [pair.draw(self._seed, user, block, self._part.csi, self._slot_ms) for pair in pairs]

    def _draw_states(self, block: int) -> Any:
        """By true or sensed, slot and channel."""
        sensing, numbered = self._part.sensing or Sensing(), enumerate(self._part.channels, 1)
        return np.stack([one.draw(self._seed, at, block, sensing) for at, one in numbered], -1)
