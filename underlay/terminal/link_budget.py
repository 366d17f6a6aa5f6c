"""The link budget of a scenario in physical units, for `underlay check`."""

from typing import Any

from underlay_core.model.fading import GainTrace
from underlay_core.model.radio import allowed_power
from underlay_core.model.units import to_db
from underlay_core.scenario.schema import Scenario
from underlay_core.scenario.units.cell import path_of
from underlay_core.scenario.units.converting import megabits, milliseconds

# The keys that `check` prints of each user, with their headings and decimals.
BUDGET_COLUMNS = {
    "distance_m": ("distance (m)", 0),
    "path_loss_db": ("loss (dB)", 1),
    "mean_snr_db": ("SNR at full power (dB)", 1),
    "allowed_power_dbm": ("allowed (dBm)", 1),
    "mean_capacity_mbps": ("capacity (Mbit/s)", 3),
    "traffic_mbps": ("traffic (Mbit/s)", 3),
    "load": ("load", 3),
    "delay_bound_ms": ("bound (ms)", 1),
    "deadline_ms": ("deadline (ms)", 1),
}


def budget_of(
    scenario: Scenario, index: int, rate: float | None, capacity: float
) -> dict[str, Any]:
    """Work out a user's link budget. Its `rate` and `capacity` are given in packets a slot.

    The allowed power is that at the mean interference gain, on the channel that allows most.
    """
    user, radio, path = scenario.users[index], scenario.radio, path_of(scenario, index)
    links, margin = list(map(user.on, range(len(scenario.channels)))), scenario.csi.applied_margin
    powers = (
        allowed_power(pair.interference.mean_gain, margin, limit, radio.max_power)
        for pair, limit in zip(links, scenario.peak_limits, strict=True)
    )
    return {
        "distance_m": path and path.span.ground,
        "path_loss_db": None if isinstance(user.direct, GainTrace) else path and path.loss_db,
        "mean_snr_db": to_db(radio.max_power * max(pair.direct.mean_gain for pair in links)),
        "allowed_power_dbm": to_db(max(powers)),
        "mean_capacity_mbps": megabits(capacity, radio),
        "traffic_mbps": rate and megabits(rate, radio),
        "delay_bound_ms": user.delay_bound and milliseconds(user.delay_bound, radio),
        "deadline_ms": user.deadline and milliseconds(user.deadline, radio),
    }
