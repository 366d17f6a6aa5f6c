"""Adds to a summary its figures in the units that the scenario was written in."""

from typing import TypeVar

from msgspec import UNSET, Struct
from msgspec.structs import asdict, replace

from basestation.results.summary import Summary
from underlay_core.model.radio import Radio
from underlay_core.model.sensing import Sensing
from underlay_core.model.units import to_db
from underlay_core.scenario.schema import Scenario
from underlay_core.scenario.units.converting import megabits, milliseconds

_Part = TypeVar("_Part", bound=Struct)


def in_physical_units(summary: Summary, scenario: Scenario) -> Summary:
    """Fill in a summary's keys in ms, dBm and bit/s, if the scenario is in physical units."""
    if scenario.physical is None:
        return summary
    radio, slots = scenario.radio, max(summary.slots, 1)
    sensing = scenario.sensing or Sensing()
    users = [
        replace(_with_twins(user, radio), throughput_mbps=megabits(user.delivered / slots, radio))
        for user in summary.users
    ]
    return replace(
        _with_twins(summary, radio),
        noise_dbm=scenario.physical.radio.noise_dbm,
        false_alarm=sensing.false_alarm if sensing.primary_snr_db is not None else UNSET,
        users=users,
        interference=_with_twins(summary.interference, radio),
        channels=[_with_twins(channel, radio) for channel in summary.channels],
    )


def _with_twins(part: _Part, radio: Radio) -> _Part:
    """Work out each key that ends in a unit, such as `deadline_ms`, from the key without it."""
    values, twins = asdict(part), dict[str, float | None]()
    for key, value in values.items():
        if f"{key}_ms" in values:
            twins[f"{key}_ms"] = value and milliseconds(value, radio)
        if f"{key}_dbm" in values:
            twins[f"{key}_dbm"] = to_db(value or 0.0)
        if f"{key}_kbps" in values:
            twins[f"{key}_kbps"] = value and 1000 * megabits(value, radio)
    return replace(part, **twins)
