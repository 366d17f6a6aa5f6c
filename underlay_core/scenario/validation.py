"""Checks a document against the schema, and makes a scenario of it."""

from typing import TypeVar

import msgspec
from msgspec.structs import replace

from underlay_core.errors import InputError
from underlay_core.limits import MAX_LINKS
from underlay_core.model.primary import Channel
from underlay_core.scenario.document import physical
from underlay_core.scenario.document.explain import explain
from underlay_core.scenario.document.keys import (
    COUNTS,
    LOADED,
    Table,
    require_few_enough,
    tables_at,
)
from underlay_core.scenario.document.plain import require_few_values
from underlay_core.scenario.schema import Scenario, User
from underlay_core.scenario.units.converting import in_model_units
from underlay_core.scenario.units.detector import with_sensing_time

_Counted = TypeVar("_Counted", User, Channel)

# The tables that have the key LOADED: a user, for its track, and those that can name a file.
_HAVE_LOADED = (
    "user",
    "policy",
    "channel.primary",
    "user.cost",
    "user.traffic",
    "user.direct",
    "user.interference",
)


def validate(document: Table) -> Scenario:
    """Check a document's keys, types and ranges, and return it as a scenario.

    The scenario has an entry for each user and channel, and its numbers are in the model's units.
    The files that it names are not read yet.
    """
    _refuse_forbidden_keys(document)
    apart = physical.set_apart(document)
    try:
        scenario = msgspec.convert(apart, Scenario)
    except msgspec.ValidationError as error:
        raise InputError(explain(error, apart, Scenario)) from None

    users, counts = _one_each("user", scenario.users, scenario.counts)
    written = zip(document["user"], scenario.users, strict=True)
    require_few_values(table for table, user in written for _ in range(user.count))
    scenario = replace(scenario, users=users, counts=counts)
    channels, counts = _one_each("channel", scenario.channel or (), scenario.channel_counts)
    scenario = replace(scenario, channel=channels or None, channel_counts=counts or None)
    if len(users) * len(channels) > MAX_LINKS:
        raise InputError(
            f"{len(users):,} users times {len(channels)} channels are more than "
            f"the limit of {MAX_LINKS:,}"
        )
    return with_sensing_time(in_model_units(scenario, document.get("radio", {})))


def _refuse_forbidden_keys(document: Table) -> None:
    """Refuse the keys that fit the schema, but that nobody may write."""
    if LOADED in document:
        raise InputError(f"unknown key '{LOADED}'")
    for place in _HAVE_LOADED:
        for name, table in tables_at(document, place):
            if isinstance(table.get(LOADED), dict):
                raise InputError(f"unknown key '{name}.{LOADED}'")
    for _, sensing in tables_at(document, "sensing"):
        if "primary_snr_db" in sensing and "false_alarm" in sensing:
            raise InputError(
                "'sensing.false_alarm' is worked out from 'sensing.primary_snr_db'. Give only one."
            )
    for name, cost in tables_at(document, "user.cost"):
        if "function" in cost and "exponent" in cost:
            raise InputError(
                f"'{name}.exponent' and '{name}.function' both give the cost's shape. "
                "Give only one."
            )


def _one_each(
    kind: str, tables: tuple[_Counted, ...], remembered: tuple[int, ...] | None
) -> tuple[tuple[_Counted, ...], tuple[int, ...]]:
    """Repeat each table `count` times, and also return the counts of the original tables.

    If changes have split those tables up, the document has `remembered` their counts.
    """
    counts = tuple(table.count for table in tables)
    require_few_enough(kind, sum(counts))
    if remembered is not None and sum(remembered) != sum(counts):
        raise InputError(f"'{COUNTS[kind]}' does not add up to the {kind}s. Delete that key.")
    members = tuple(replace(table, count=1) for table in tables for _ in range(table.count))
    return members, remembered or counts
