"""What has been sensed of the primary users, and what the channel emulator is still to be asked.

Only the current slot's reading ever leaves this class, so no policy sees the future.
"""

from collections import deque
from collections.abc import Sequence

from basestation.protocol.prediction import is_always_on
from basestation.protocol.reports import LEAD
from basestation.slot import SlotCycle
from underlay_core.scenario.schema import Scenario
from underlay_core.wire.messages import SPAN, BadMessage, Sense

States = tuple[bool, ...]  # by channel


class Readings:
    """Holds the readings from the next slot that is to be planned.

    Attributes:
        always: The states, if the primary users are always on and need not be asked about.
        asked: The question that has not been answered, if there is one.
    """

    def __init__(self, scenario: Scenario, cycle: SlotCycle, epoch: int) -> None:
        self.always: States | None = (True,) * cycle.channels if is_always_on(scenario) else None
        self.asked: Sense | None = None
        self._channels = cycle.channels
        self._epoch = epoch
        self._coming: deque[States] = deque()
        self._until = cycle.slot + cycle.planned  # the readings reach up to this slot

    @property
    def is_ready(self) -> bool:
        """Whether the next slot's reading is here."""
        return bool(self.always or self._coming)

    def due(self, ahead: bool) -> Sense | None:
        """Return the question that it is time to send: for one slot, or for many `ahead`."""
        if self.always or self.asked or len(self._coming) > (LEAD if ahead else 0):
            return None
        self.asked = Sense(slot=self._until, epoch=self._epoch, slots=SPAN if ahead else 1)
        return self.asked

    def add(self, first_slot: int, readings: Sequence[States]) -> None:
        """Take in the readings of consecutive slots. Those that are known already are left out."""
        if self.always or first_slot + len(readings) <= self._until:
            return
        is_too_far = first_slot > self._until or len(self._coming) > LEAD + SPAN
        if is_too_far or any(len(states) != self._channels for states in readings):
            raise BadMessage("a reading that was not asked for")
        self._coming += readings[self._until - first_slot :]
        self._until = first_slot + len(readings)
        self.asked = None

    def take(self) -> States:
        """Give the reading of the slot that begins."""
        return self.always or self._coming.popleft()
