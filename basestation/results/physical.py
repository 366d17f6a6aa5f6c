"""Adds to a summary its figures in the units that the scenario was written in."""

from collections.abc import Callable
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import replace

from basestation.results.summary import Summary, UserSummary
from underlay_core.model.units import to_db
from underlay_core.scenario.schema import Scenario
from underlay_core.scenario.units.converting import megabits

_Part = TypeVar("_Part", bound=Struct)


def in_physical_units(summary: Summary, scenario: Scenario) -> Summary:
    if scenario.physical is None:
        return summary

    def of_user(user: UserSummary) -> UserSummary:
        throughput = megabits(user.delivered / max(summary.slots, 1), scenario.radio)
        user = _converted(user, "_ms", lambda slots: slots * summary.slot_ms)
        return replace(user, throughput_mbps=throughput)

    return replace(
        summary,
        noise_dbm=scenario.physical.radio.noise_dbm,
        users=list(map(of_user, summary.users)),
        interference=_converted(summary.interference, "_dbm", to_db),
        channels=[_converted(channel, "_dbm", to_db) for channel in summary.channels],
    )


def _converted(part: _Part, suffix: str, convert: Callable[[float], float | None]) -> _Part:
    """Each key with that suffix, from the key without it."""
    keys = (key for key in part.__struct_fields__ if key.endswith(suffix))
    plain = {key: getattr(part, key.removesuffix(suffix)) for key in keys}
    return replace(part, **{k: None if v is None else convert(v) for k, v in plain.items()})
