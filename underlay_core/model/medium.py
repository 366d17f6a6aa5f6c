"""The radio medium: the true gains and primary users, and what they do to the bursts of a slot.

The channel emulator, the simulator and the base station's predictions all use `Reception`, and the
simulator compiles it.
"""

from collections.abc import Sequence

import numpy as np

from underlay_core.arrays import FlagRow, float_view, int_view
from underlay_core.model.links import Csi, Gains, Links
from underlay_core.model.primary import Channel, States, noise
from underlay_core.model.radio import Radio, metered
from underlay_core.model.rates import rates_of
from underlay_core.model.sensing import Sensing

# In place of a direct gain that is known to carry the burst. Not working out its capacity again
# saves the simulator a sixth of its time.
SURE = -1.0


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


class Reception:
    """Takes all the bursts of a slot with `add`, and then sends them with `transmit`.

    Attributes:
        outage, interference: By burst, in the order in which they were added: whether it was not
            decoded, and what the primary user felt of it.
    """

    def __init__(self, radio: Radio, channels: Sequence[Channel]) -> None:
        self._rates = rates_of(radio)
        self._primary_noise = float_view([channel.primary_noise for channel in channels])
        zeros = [0] * len(channels)
        self._count = 0
        self._channel, self._packets = int_view(zeros), int_view(zeros)
        self._power, self._leak = float_view(zeros), float_view(zeros)
        self._direct = float_view(zeros)
        self.outage, self.interference = int_view(zeros), float_view(zeros)

    def add(self, channel: int, power: float, packets: int, direct: float, leak: float) -> None:
        """Add a burst, with the true gains γ and g. `direct` may be SURE instead."""
        at = self._count
        self._channel[at], self._power[at], self._packets[at] = channel, power, packets
        self._direct[at], self._leak[at] = direct, leak
        self._count = at + 1

    def transmit(self, active: FlagRow) -> None:
        """Send the bursts that were added. `active` has the primary users' true states."""
        for at in range(self._count):
            channel, power = self._channel[at], self._power[at]
            self.interference[at] = metered(power, self._leak[at], active[channel])
            self.outage[at] = 0
            if self._direct[at] != SURE:
                heard = self._direct[at] / noise(active[channel], self._primary_noise[channel])
                self.outage[at] = self._packets[at] > self._rates.capacity(power, heard, 1.0)
        self._count = 0
