"""The age of information: how old the newest packet is that a user has got through."""

from underlay_core.arrays import float_view, int_view


class Freshness:
    """Adds up each user's age over the slots. It works only when a packet is delivered.

    The age in slot t is t - `newest`, where a packet that slot t delivers already counts.

    Attributes:
        newest: By user, the slot in which its newest delivered packet arrived, and 0 at first.
    """

    SAVED = ("newest", "summed", "summed_until")

    def __init__(self, users: int) -> None:
        self.newest = int_view([0] * users)
        self.summed = float_view([0] * users)
        self.summed_until = int_view([0] * users)

    def refresh(self, user: int, slot: int, arrival_slot: int) -> None:
        """Note that this slot has delivered a packet that arrived in `arrival_slot`."""
        self.summed[user] = self.total(user, slot)
        self.summed_until[user] = slot
        self.newest[user] = arrival_slot

    def total(self, user: int, slot: int) -> float:
        """Return the sum of a user's ages in all slots before this one."""
        first = self.summed_until[user]
        mean_age_since = (first + slot - 1) / 2 - self.newest[user]
        return self.summed[user] + (slot - first) * mean_age_since
