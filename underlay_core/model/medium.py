"""The radio medium: the true gains and primary users. `reception.py` has what they do to bursts."""

from collections.abc import Sequence

import numpy as np

from underlay_core.model.links import Csi, Gains, Links
from underlay_core.model.primary import Channel, States
from underlay_core.model.radio import Radio
from underlay_core.model.sensing import Sensing


class Medium:
    """Draws what happens on the air a block of slots at a time, from the seed alone.

    Users are numbered from 1, and channels are indexes from 0.
    """

    def __init__(
        self,
        seed: int,
        radio: Radio,
        csi: Csi,
        links: Sequence[Links],
        channels: Sequence[Channel],
        sensing: Sensing | None,
    ) -> None:
        self.users, self.channels = len(links), len(channels)
        self._seed = seed
        self._slot_ms = radio.slot_ms
        self._csi = csi
        self._links = links
        self._channels = channels
        self._sensing = sensing or Sensing()

    def draw_gains(self, user: int, block: int) -> list[Gains]:
        """Draw a block of a user's true and estimated gains, for each channel."""
        pairs = map(self._links[user - 1].on, range(self.channels))
        return [pair.draw(self._seed, user, block, self._csi, self._slot_ms) for pair in pairs]

    def draw_states(self, block: int) -> tuple[States, States]:
        """Draw whether the primary users are on, and sensed on. Both go by slot and channel."""
        numbered = enumerate(self._channels, start=1)
        drawn = [one.draw(self._seed, number, block, self._sensing) for number, one in numbered]
        active, sensed = zip(*drawn, strict=True)
        return np.column_stack(active), np.column_stack(sensed)
