"""The radio medium: the true gains and primary users, and what they do to the bursts of a slot.

The channel emulator, the simulator and the base station's predictions all use `Reception`, and the
simulator compiles it.
"""

from collections.abc import Sequence

import numpy as np

from underlay_core.arrays import FlagRow, flag_view, float_view, int_view
from underlay_core.limits import ONE_CHANNEL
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
        outage, interference: By channel, whether its burst was not decoded, and what the primary
            user felt.
    """

    COMPILED_IN = ONE_CHANNEL

    def __init__(self, radio: Radio, channels: Sequence[Channel]) -> None:
        self.channels = len(channels)
        self._rates = rates_of(radio)
        self._primary_noise = float_view([channel.primary_noise for channel in channels])
        self._power, self._direct, self._leak = (float_view([0] * self.channels) for _ in range(3))
        self._packets = int_view([0] * self.channels)
        self.outage = flag_view([False] * self.channels)
        self.interference = float_view([0] * self.channels)

    def add(self, channel: int, power: float, packets: int, direct: float, leak: float) -> None:
        """Add a burst, with the true gains γ and g. `direct` may be SURE instead."""
        self._power[channel], self._packets[channel] = power, packets
        self._direct[channel], self._leak[channel] = direct, leak

    def transmit(self, active: FlagRow) -> None:
        """Send the bursts that were added. `active` has the primary users' true states."""
        for channel in range(self.channels):
            power, packets, outage = self._power[channel], self._packets[channel], False
            if packets > 0 and self._direct[channel] != SURE:
                heard = self._direct[channel] / noise(active[channel], self._primary_noise[channel])
                outage = packets > self._rates.capacity(power, heard, 1.0)
            self.outage[channel] = outage
            self.interference[channel] = metered(power, self._leak[channel], active[channel])
            self._power[channel], self._packets[channel] = 0.0, 0
