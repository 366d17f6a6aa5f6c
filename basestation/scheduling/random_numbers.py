"""The random numbers that a policy is shown as `slot.random`."""

import numpy as np

from underlay_core.arrays import float_view
from underlay_core.model.streams import BLOCK, Purpose, Stream

PER_SLOT = 4


class RandomNumbers:
    """Holds a block's uniform numbers, which depend only on the seed and the slot.

    No built-in policy reads them, so none are drawn unless they `are_read`.

    Attributes:
        shown: The numbers of the present slot.
    """

    def __init__(self, seed: int, are_read: bool) -> None:
        self.are_read = are_read
        self.shown = float_view([0] * PER_SLOT)
        self._stream = Stream(seed, 0, Purpose.POLICY)
        self._block = -1
        self._table = float_view(np.zeros(BLOCK * PER_SLOT if are_read else 0))
        self.draw_block_of(0)

    def draw_block_of(self, slot: int) -> None:
        """Draw this slot's block if that is new. Call it between blocks: it cannot be compiled."""
        if self.are_read and slot // BLOCK != self._block:
            self._block = slot // BLOCK
            self._stream.block(self._block).random(out=np.asarray(self._table))

    def show(self, slot: int) -> None:
        """Put this slot's numbers into `shown`."""
        if slot // BLOCK != self._block:
            raise ValueError("the random numbers of this block have not been drawn")
        first = slot % BLOCK * PER_SLOT
        for at in range(PER_SLOT):
            self.shown[at] = self._table[first + at]
