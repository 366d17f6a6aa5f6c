"""Keys that a scenario holds, but that would have no effect on its run.

Such a key is refused if a result would otherwise be misread, and else it gets a note. A run folder
spells out every default, so a key at its default never gets one.
"""

from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from underlay_core.errors import InputError
from underlay_core.model.cost import DEFAULT_EXPONENT
from underlay_core.model.fading import GainTrace
from underlay_core.model.links import Csi, each
from underlay_core.model.radio import Radio
from underlay_core.model.traffic import ArrivalTrace, Live
from underlay_core.scenario.forms import Table, tables_at
from underlay_core.scenario.migration import is_stored_code
from underlay_core.scenario.risks import has_varying_gains
from underlay_core.scenario.schema import LOADED, POLICY_KEYS, Origin, PolicyChoice, Scenario
from underlay_core.scenario.traces import traces_of

_NAME_FILES = (
    "policy",
    "channel.primary",
    "user.cost",
    "user.traffic",
    "user.direct",
    "user.interference",
)


def refuse_unused(document: Table) -> None:
    """Refuse the keys that fit the schema, but that nobody may write."""
    if LOADED in document:
        raise InputError(f"unknown key '{LOADED}'")
    for place in _NAME_FILES:
        for name, table in tables_at(document, place):
            if isinstance(table.get(LOADED), dict):
                raise InputError(f"unknown key '{name}.{LOADED}'")
    for name, cost in tables_at(document, "user.cost"):
        function = cost.get("function")
        if function and "exponent" in cost and not is_stored_code(str(function)):
            raise InputError(
                f"'{name}.exponent' and '{name}.function' both give the cost's shape. "
                "Give only one."
            )


def with_origin(before: Scenario, after: Scenario) -> Scenario:
    """Mark in a changed scenario the keys that were written for an earlier choice of policy."""
    inherited = before.loaded.inherited
    if after.policy.name != before.policy.name:
        inherited = frozenset(POLICY_KEYS)
    old, new = _policy_values(before), _policy_values(after)
    kept = frozenset(key for key in inherited if repr(old[key]) == repr(new[key]))
    return replace(after, loaded=Origin(kept))


def notes_on_unused(scenario: Scenario) -> Iterator[str]:
    """Name each key that has no effect, and say why."""
    for find in (_of_policy, _of_costs, _of_radio, _of_errors, _of_places):
        for key, reason in find(scenario):
            yield f"'{key}' has no effect: {reason}."
    if _is_radio_limit_replaced(scenario):
        yield (
            "'radio.interference_limit' has no effect on the power, since every channel has its "
            "own limit. It enters only DOIC's service rates."
        )


def _policy_values(scenario: Scenario) -> dict[str, Any]:
    """Give the value of each of POLICY_KEYS, or None where it is the default."""
    policy, default = scenario.policy, PolicyChoice()
    values: dict[str, Any] = dict.fromkeys(POLICY_KEYS)
    for key in ("V", "options", "files", "gain_floor"):
        if getattr(policy, key) != getattr(default, key):
            values[f"policy.{key}"] = getattr(policy, key)
    values["user.service_rate"] = sorted({u.service_rate for u in scenario.users if u.service_rate})
    return values


def _of_policy(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """A policy of one's own may read any key."""
    policy = scenario.policy
    for key, value in _policy_values(scenario).items():
        if not value or key in scenario.loaded.inherited:
            continue
        if not policy.loaded and policy.name not in POLICY_KEYS[key]:
            readers = ", ".join([*POLICY_KEYS[key], "your own policies"])
            yield key, f"{policy.name} does not read it. It is for {readers}"
        elif key == "policy.gain_floor" and all(user.service_rate for user in scenario.users):
            yield key, "every user has its own 'service_rate'"


def _of_costs(scenario: Scenario) -> Iterator[tuple[str, str]]:
    for number, user in enumerate(scenario.users, start=1):
        if user.cost.files and not user.cost.function:
            yield f"user.{number}.cost.files", "the cost has no 'function'"
        if user.cost.function and user.cost.exponent != DEFAULT_EXPONENT:
            yield f"user.{number}.cost.exponent", "the cost is its 'function'"


def _of_radio(scenario: Scenario) -> Iterator[tuple[str, str]]:
    has_bytes = (
        scenario.physical
        or any(isinstance(user.traffic, Live | ArrivalTrace) for user in scenario.users)
        or any(isinstance(placed.trace, GainTrace) for placed in traces_of(scenario))
    )
    if scenario.radio.packet_bytes != Radio().packet_bytes and not has_bytes:
        yield "radio.packet_bytes", "without 'bandwidth_mhz', 'packets_per_nat' sets the capacity"


def _is_radio_limit_replaced(scenario: Scenario) -> bool:
    if any(channel.interference_limit is None for channel in scenario.channels):
        return False
    if scenario.physical:
        return "interference_limit" not in scenario.physical.implied
    return scenario.radio.interference_limit != Radio().interference_limit


def _of_errors(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Find the keys about errors of estimating and sensing that cannot occur."""
    csi, sensing, channels = scenario.csi, scenario.sensing, scenario.channels
    if csi.model != Csi().model and not csi.error:
        yield "csi.model", "'csi.error' is 0"
    has_share = any(channel.violation_share is not None for channel in channels)
    if csi.lag and not (csi.error or has_share or has_varying_gains(scenario)):
        yield "csi.delay", "no gain ever changes"

    if sensing:
        duty_cycles = {channel.primary.rhythm().duty_cycle for channel in channels}
        if sensing.false_alarm and duty_cycles == {1}:
            yield "sensing.false_alarm", "no primary user is ever off"
        if sensing.miss and duty_cycles == {0}:
            yield "sensing.miss", "no primary user is ever on"

    can_err = csi.lag or csi.applied_margin < csi.safe_margin or (sensing and sensing.miss)
    if has_share and not can_err:
        yield "channel.violation_share", "with no misses and a safe margin, the limit always holds"


def _of_places(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Find the keys of the path loss that no link takes its mean from."""
    if not scenario.physical:
        return
    radio = scenario.physical.radio
    has_receivers = any(one.physical and one.physical.position for one in scenario.channels)
    placed = [_placed_links(scenario, index, has_receivers) for index in range(len(scenario.users))]
    links = set().union(*placed)

    for key in ("path_loss", "carrier_ghz"):
        if getattr(radio, key) and not links:
            yield f"radio.{key}", "no link takes its mean from positions"
    if links and radio.carrier_ghz and radio.path_loss and not radio.path_loss.needs_carrier:
        yield "radio.carrier_ghz", "'reference_db' gives the loss"
    if radio.height is not None and "direct" not in links:
        yield "radio.height", "no direct link takes its mean from positions"

    for number, (user, own) in enumerate(zip(scenario.users, placed, strict=True), start=1):
        if not own:
            for key in _keys_of_place(user.physical):
                yield f"user.{number}.{key}", "neither of its links takes its mean from positions"
    if "interference" not in links:
        for number, channel in enumerate(scenario.channels, start=1):
            for key in _keys_of_place(channel.physical):
                yield f"channel.{number}.{key}", "no link to it takes its mean from positions"


def _placed_links(scenario: Scenario, index: int, has_receivers: bool) -> set[str]:
    """Name a user's links whose mean comes from positions. A trace stands as it was measured."""
    user = scenario.users[index]
    if not (user.physical and user.physical.position):
        return set()
    keys = {"direct"}
    if has_receivers:
        keys.add("interference")
    return {
        key for key in keys if not all(isinstance(m, GainTrace) for m in each(getattr(user, key)))
    }


def _keys_of_place(physical: object) -> list[str]:
    return [key for key in ("position", "height") if getattr(physical, key, None) is not None]
