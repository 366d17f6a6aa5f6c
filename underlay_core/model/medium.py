"""The radio medium: the true gains and primary users, and what they make of a burst.

The channel emulator and the simulator both use this class, and the simulator compiles it.
"""

from collections.abc import Sequence

import numpy as np

from underlay_core.arrays import float_view
from underlay_core.model.links import Csi, Gains, Links
from underlay_core.model.primary import Channel, States, noise
from underlay_core.model.radio import Radio
from underlay_core.model.rates import rates_of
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
        self._rates = rates_of(radio)
        self.primary_noise = float_view([channel.primary_noise for channel in channels])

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

    def is_outage(
        self, channel: int, is_on: bool, direct: float, power: float, packets: int
    ) -> bool:
        """Tell whether a burst has more packets than the true channel carries.

        `direct` is the true γ, and `is_on` is the primary user's true state.
        """
        heard = direct / noise(is_on, self.primary_noise[channel])
        return packets > self._rates.capacity(power, heard, 1.0)
