"""What each channel's primary user has felt, as the channel emulator metered it."""

from underlay_core.arrays import flag_view, float_view, int_view
from underlay_core.model.radio import exceeds
from underlay_core.scenario.schema import Scenario


class Meters:
    """The totals of the run, and the feedback on the last slot. Each array goes by channel."""

    SAVED = (
        "active_slots",
        "violations",
        "interference_sum",
        "interference_max",
        "metered",
        "was_on",
        "was_metered",
        "was_seen",
        "scanned_slots",
        "unseen_active_slots",
    )

    def __init__(self, scenario: Scenario) -> None:
        zeros = [0] * len(scenario.channels)
        self._peak_limit = float_view(scenario.peak_limits)

        self.active_slots = int_view(zeros)
        self.violations = int_view(zeros)
        self.interference_sum = float_view(zeros)
        self.interference_max = float_view(zeros)

        self.metered = float_view(zeros)  # so far in the current slot
        self.was_metered = float_view(zeros)
        # Before the first slot, only the paper's primary user is known to be on. But where not
        # every channel is sensed, one that was not seen counts as on.
        is_on = not scenario.has_spectrum or scenario.sensed_at_once is not None
        self.was_on = flag_view([is_on] * len(zeros))

        # These change only where not every channel is sensed.
        self.was_seen = flag_view([scenario.sensed_at_once is None] * len(zeros))
        self.scanned_slots = int_view(zeros)
        self.unseen_active_slots = int_view(zeros)

    def add_burst(self, channel: int, interference: float) -> None:
        """Count the interference of one burst in the totals."""
        self.interference_sum[channel] += interference
        if interference > self.interference_max[channel]:
            self.interference_max[channel] = interference
        if exceeds(interference, self._peak_limit[channel]):
            self.violations[channel] += 1

    def close_slot(self, channel: int, is_on: bool) -> None:
        """End a slot on one channel. `is_on` is its primary user's true state."""
        self.was_on[channel] = is_on
        self.was_metered[channel] = self.metered[channel]
        self.metered[channel] = 0.0
        if is_on:
            self.active_slots[channel] += 1

    def hide_if_unseen(self, channel: int, was_scanned: bool, was_used: bool) -> None:
        """After `close_slot`, withhold the state of a channel that was neither sensed nor used."""
        if was_scanned:
            self.scanned_slots[channel] += 1
        self.was_seen[channel] = was_scanned or was_used
        if not self.was_seen[channel]:
            if self.was_on[channel]:
                self.unseen_active_slots[channel] += 1
            self.was_on[channel], self.was_metered[channel] = True, 0.0

    def known_active_slots(self, channel: int) -> int:
        """Count the slots in which the primary user was seen to be on.

        Only these earn a credit. Else the credit would tell a policy what it has not sensed.
        """
        return self.active_slots[channel] - self.unseen_active_slots[channel]
