"""The interference at the primary users over a whole run, for the plots."""

import numpy as np

from underlay_core.arrays import Floats, float_view

BURSTS, TOTAL, PEAK = range(3)


class InterferenceHistory:
    """Sums the bursts of all channels in stretches of slots. When full, it merges them in pairs.

    A burst may be added after later slots have been run, which a late delivery needs.
    """

    SAVED = ("stretches", "doublings")

    def __init__(self, capacity: int) -> None:
        self.stretches = np.zeros((capacity, 3))
        self._cells = float_view(self.stretches)  # the same memory, which Python indexes faster
        self.doublings = 0  # a stretch has 2 to this power of slots

    def add(self, slot: int, interference: float) -> None:
        """Count one burst."""
        while slot >> self.doublings >= len(self.stretches):
            self._thin()
        at, cells = slot >> self.doublings, self._cells
        cells[at, BURSTS] += 1.0
        cells[at, TOTAL] += interference
        if interference > cells[at, PEAK]:
            cells[at, PEAK] = interference

    def _thin(self) -> None:
        rows, half = self.stretches, len(self.stretches) // 2
        for at in range(half):
            rows[at, BURSTS] = rows[2 * at, BURSTS] + rows[2 * at + 1, BURSTS]
            rows[at, TOTAL] = rows[2 * at, TOTAL] + rows[2 * at + 1, TOTAL]
            rows[at, PEAK] = max(rows[2 * at, PEAK], rows[2 * at + 1, PEAK])
        for at in range(half, len(rows)):
            rows[at, BURSTS] = rows[at, TOTAL] = rows[at, PEAK] = 0.0
        self.doublings += 1

    def at_spacing(self, spacing: int, count: int) -> Floats:
        """Give the first `count` stretches of `spacing` slots, which is at least their length."""
        merged = np.zeros_like(self.stretches)
        into = (np.arange(len(merged)) << self.doublings) // spacing
        np.add.at(merged[:, :PEAK], into, self.stretches[:, :PEAK])
        np.maximum.at(merged[:, PEAK], into, self.stretches[:, PEAK])
        return merged[:count]
