"""The policy of stale-csi.toml. It shows how a policy chooses the size of a burst."""

import numpy as np

from underlay import Policy, Slot


class BestGuess(Policy):
    """Sends one packet over the link that last looked best, even if that link looked off."""

    compiled = True

    def choose(self, slot: Slot) -> int:
        return int(np.argmax(slot.direct))

    def packets(self, slot: Slot, user: int) -> int:
        """Ask for a packet whatever the capacity, since the link may have come on since."""
        return 1
