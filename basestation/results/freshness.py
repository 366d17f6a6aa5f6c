"""The age of information: how old the newest packet is that a user has got through."""

from underlay_core.arrays import float_view, int_view


class Freshness:
    """Adds up each user's age over the slots. It works only when a packet is delivered.

    The age in slot t is t - `newest`, where a packet that slot t delivers already counts. So each
    slot u adds 1 to the age in every later slot, until a packet from after u is delivered.

    Attributes:
        newest: By user, the slot in which its newest delivered packet arrived, and 0 at first.
        summed: By user, what the slots before `newest` have added to its ages.
    """

    SAVED = ("newest", "summed")

    def __init__(self, users: int) -> None:
        self.newest = int_view([0] * users)
        self.summed = float_view([0] * users)

    def refresh(self, user: int, slot: int, arrival_slot: int) -> None:
        """Note that this slot has delivered a packet that arrived in `arrival_slot`."""
        # Each slot u from `before` up to the arrival has added slot - u - 1 in all.
        before, self.newest[user] = self.newest[user], arrival_slot
        self.summed[user] += (arrival_slot - before) * (slot - (before + arrival_slot + 1) / 2)

    def total(self, user: int, slot: int) -> float:
        """Return the sum of a user's ages in all slots before this one."""
        age = slot - self.newest[user]
        return self.summed[user] + age * ((age - 1) / 2)
