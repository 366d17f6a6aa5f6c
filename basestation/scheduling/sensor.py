"""Which channels are sensed in a slot, where `sensing.channels` says that not all can be."""

from underlay_core.arrays import FlagRow, IntRow, flag_view, int_view
from underlay_core.scenario.schema import Scenario

NEVER = -1


class Sensor:
    """Keeps which channels are scanned, that is, sensed in this slot.

    Attributes:
        is_limited: Whether there is a choice. If not, every channel is scanned in every slot.
        scanned: By channel, whether it is scanned.
        last_scanned: By channel, the last slot in which it was, or NEVER. It needs `is_limited`.
        by_default: The channels that are scanned unless the policy names others.
    """

    SAVED = ("scanned", "last_scanned")

    def __init__(self, scenario: Scenario) -> None:
        channels, most = len(scenario.channels), scenario.sensed_at_once or 0
        self.is_limited = most > 0
        self.scanned = flag_view([not self.is_limited] * channels)
        self.last_scanned = int_view([NEVER] * channels)
        self.by_default = int_view([0] * most)
        self._is_taken = flag_view([False] * channels)

    def choose_by_default(self, sensed: FlagRow) -> None:
        """Keep each channel that read free, and fill up with those that were scanned longest ago.

        `sensed` is the last slot's readings, in which a channel that was not scanned counts as on.
        """
        kept = 0
        for channel in range(len(sensed)):
            self._is_taken[channel] = not sensed[channel]
            if not sensed[channel]:
                self.by_default[kept] = channel
                kept += 1
        for place in range(kept, len(self.by_default)):
            self.by_default[place] = self._take_stalest()

    def scan(self, channels: IntRow, slot: int) -> None:
        """Scan just these channels in this slot. No policy can scan more than the limit."""
        if len(channels) > len(self.by_default):
            raise ValueError("the policy named more channels than can be sensed")
        for channel in range(len(self.scanned)):
            self.scanned[channel] = False
        for place in range(len(channels)):
            channel = channels[place]
            if not 0 <= channel < len(self.scanned) or self.scanned[channel]:
                raise ValueError("the policy named a channel twice, or one that does not exist")
            self.scanned[channel], self.last_scanned[channel] = True, slot

    def _take_stalest(self) -> int:
        """Take, of the channels that are left, the first of those scanned longest ago."""
        best, oldest = 0, 2**62
        for channel in range(len(self.scanned)):
            if not self._is_taken[channel] and self.last_scanned[channel] < oldest:
                best, oldest = channel, self.last_scanned[channel]
        self._is_taken[best] = True
        return best
