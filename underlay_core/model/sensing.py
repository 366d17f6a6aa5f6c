"""Defines how the primary users are sensed: how many at once, for how long, and how wrongly."""

import math
from statistics import NormalDist
from typing import Annotated

from msgspec import Meta

from underlay_core.limits import MAX_CHANNELS, Decibels, Share
from underlay_core.section import Section


class Sensing(Section, frozen=True, kw_only=True):
    """The `[sensing]` table says which share of the readings is wrong, and what sensing costs.

    With `time_ms` and `primary_snr_db`, loading works out `false_alarm` for an energy detector.
    """

    miss: Share = 0.0
    false_alarm: Share = 0.0
    channels: Annotated[int, Meta(ge=1, le=MAX_CHANNELS)] | None = None
    time_ms: Annotated[float, Meta(ge=0, le=3_600_000)] | None = None
    primary_snr_db: Decibels | None = None

    @property
    def errors(self) -> "Sensing":
        """Return only what decides the readings, which is all that the channel emulator needs."""
        return Sensing(miss=self.miss, false_alarm=self.false_alarm)

    def sending_share(self, slot_ms: float) -> float:
        """Return the share of a slot that sensing leaves to send in: 1 - τ/T."""
        return 1.0 if self.time_ms is None else 1 - self.time_ms / slot_ms

    def chance_of_on(self, duty_cycle: float, sensed: bool) -> float:
        """Return the probability that the primary user is on, given one reading (Bayes' rule)."""
        on = duty_cycle * (1 - self.miss if sensed else self.miss)
        off = (1 - duty_cycle) * (self.false_alarm if sensed else 1 - self.false_alarm)
        return on / (on + off) if on else 0.0


def false_alarm_of_detector(miss: float, snr: float, samples: float) -> float:
    """Return an energy detector's probability of a false alarm: Q(√(2γ + 1)·Q⁻¹(1 - miss) + γ·√N).

    Its threshold is set so that it misses a primary user of the linear SNR γ with the probability
    `miss`. N = τ·W is the number of complex samples, which is taken to be large.
    """
    threshold = math.sqrt(2 * snr + 1) * NormalDist().inv_cdf(miss) + snr * math.sqrt(samples)
    return math.erfc(threshold / math.sqrt(2)) / 2
