"""Real time, as a thin layer on the lockstep loop."""

from basestation.summary import Timing


class Pacer:
    """Slots are due at fixed times from the start, so lateness never adds up to drift."""

    def __init__(self, timing: Timing, slot_ms: float, slot: int, now: float) -> None:
        self._timing = timing
        self._slot_seconds = slot_ms / 1000
        self._origin = now - slot * self._slot_seconds

    def due(self, slot: int) -> float:
        return self._origin + slot * self._slot_seconds

    def closed(self, slot: int, now: float) -> None:
        """A slot is late if its delivery is not in by the time the next one is due."""
        lateness = now - self.due(slot + 1)
        if lateness > 0:
            timing = self._timing
            timing.late_slots += 1
            timing.worst_lateness_ms = max(timing.worst_lateness_ms, round(lateness * 1000, 3))
