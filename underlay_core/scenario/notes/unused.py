"""Finds the keys that a scenario holds, but that have no effect on its run.

A key at its default never gets a note.
"""

from collections.abc import Iterator

from underlay_core.model.cost import Cost
from underlay_core.model.fading import GainTrace
from underlay_core.model.links import Csi, each
from underlay_core.model.radio import Radio
from underlay_core.model.traffic import ArrivalTrace, Live
from underlay_core.scenario.document.keys import LINKS, PLACES
from underlay_core.scenario.notes.policy_keys import unread_by_policy
from underlay_core.scenario.risks import has_varying_gains
from underlay_core.scenario.schema import DEFAULT_BUFFER, Scenario, User
from underlay_core.scenario.traces import traces_of
from underlay_core.scenario.units.cell import has_receivers


def notes_on_unused(scenario: Scenario) -> Iterator[str]:
    """Name each key that has no effect, and say why."""
    finders = _of_users, _of_costs, _of_radio, _of_errors, _of_channels, _of_places
    for find in (unread_by_policy, *finders):
        for key, reason in find(scenario):
            yield f"'{key}' has no effect: {reason}."
    if _is_radio_limit_replaced(scenario):
        yield (
            "'radio.interference_limit' has no effect on the power, since every channel has its "
            "own limit. It enters only DOIC's service rates."
        )


def _of_users(scenario: Scenario) -> Iterator[tuple[str, str]]:
    for number, user in enumerate(scenario.users, start=1):
        if user.has_full_buffer:
            is_given = {
                "delay_bound": user.delay_bound is not None,
                "loss_bound": user.loss_bound is not None,
                "buffer": user.buffer != DEFAULT_BUFFER,
                "cost": user.cost != Cost(),
            }
            for key in filter(is_given.get, is_given):
                yield f"user.{number}.{key}", "a full buffer has no delay, loss or cost"
        elif user.keeps_newest and user.buffer != DEFAULT_BUFFER:
            yield f"user.{number}.buffer", "only the newest packet is kept"
        if (user.mean_power_limit or 0) > scenario.radio.max_power:
            yield f"user.{number}.mean_power_limit", "it is above 'radio.max_power'"


def _of_costs(scenario: Scenario) -> Iterator[tuple[str, str]]:
    for number, user in enumerate(scenario.users, start=1):
        if user.cost.files and not user.cost.function:
            yield f"user.{number}.cost.files", "the cost has no 'function'"


def _of_radio(scenario: Scenario) -> Iterator[tuple[str, str]]:
    limit, default = scenario.radio.interference_limit, Radio().interference_limit
    if not (scenario.physical or any(user.has_path for user in scenario.users) or limit == default):
        yield "radio.interference_limit", "no user has a path to the primary user"
    has_bytes = (
        scenario.physical
        or any(isinstance(user.traffic, Live | ArrivalTrace) for user in scenario.users)
        or any(isinstance(placed.trace, GainTrace) for placed in traces_of(scenario))
    )
    if scenario.radio.packet_bytes != Radio().packet_bytes and not has_bytes:
        yield "radio.packet_bytes", "without 'bandwidth_mhz', 'packets_per_nat' sets the capacity"


def _is_radio_limit_replaced(scenario: Scenario) -> bool:
    """Say whether the radio was given a limit, although every channel has its own."""
    if any(channel.interference_limit is None for channel in scenario.channels):
        return False
    if scenario.physical:
        return any(
            key.startswith("interference_limit") for key in scenario.loaded.document["radio"]
        )
    return scenario.radio.interference_limit != Radio().interference_limit


def _of_errors(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Find the keys about errors of estimating and sensing that cannot occur."""
    csi, sensing, channels = scenario.csi, scenario.sensing, scenario.channels
    if csi.model != Csi().model and not csi.error:
        yield "csi.model", "'csi.error' is 0"
    has_share = any(channel.violation_share is not None for channel in channels)
    if csi.delay and not (csi.error or has_share or has_varying_gains(scenario)):
        yield "csi.delay", "no gain ever changes"

    if sensing:
        duty_cycles = {channel.primary.rhythm().duty_cycle for channel in channels}
        if sensing.false_alarm and duty_cycles == {1}:
            yield "sensing.false_alarm", "no primary user is ever off"
        if sensing.miss and duty_cycles == {0}:
            yield "sensing.miss", "no primary user is ever on"

    can_err = csi.delay or csi.applied_margin < csi.safe_margin or (sensing and sensing.miss)
    if has_share and not can_err:
        yield "channel.violation_share", "with no misses and a safe margin, the limit always holds"


def _of_channels(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Find the keys of a channel that need a primary user who is on, or a limit that it lacks."""
    has_false_alarms = scenario.sensing and scenario.sensing.false_alarm
    for number, channel in enumerate(scenario.channels, start=1):
        limits = channel.mean_interference_limit, channel.violation_share
        if not channel.enforce and limits == (None, None):
            yield f"channel.{number}.enforce", "it has no mean limit and no 'violation_share'"
        if channel.primary.rhythm().duty_cycle > 0 or has_false_alarms:
            continue
        for key in ("primary_noise", "mean_interference_limit"):
            if getattr(channel, key):
                yield f"channel.{number}.{key}", "its primary user is never on"


def _of_places(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Find the keys of the path loss that no link takes its mean from."""
    if not scenario.physical:
        return
    radio = scenario.physical.radio
    placed = [_placed_links(user, has_receivers(scenario)) for user in scenario.users]
    links = set().union(*placed)

    for key in ("path_loss", "carrier_ghz"):
        if getattr(radio, key) and not links:
            yield f"radio.{key}", "no link takes its mean from positions"
    if links and radio.carrier_ghz and radio.path_loss and not radio.path_loss.needs_carrier:
        yield "radio.carrier_ghz", "'reference_db' gives the loss"
    if radio.path_loss and radio.path_loss.decorrelation:
        if not radio.path_loss.sigma_db:
            yield "radio.path_loss.decorrelation", "there is no shadowing"
        elif not scenario.tracks:
            yield "radio.path_loss.decorrelation", "no user moves"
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


def _placed_links(user: User, are_receivers_placed: bool) -> set[str]:
    """Name a user's links whose mean comes from positions. A trace stands as it was measured."""
    if not (user.physical and (user.physical.position or user.physical.mobility)):
        return set()
    keys = LINKS if are_receivers_placed and user.has_path else ("direct",)
    return {
        key for key in keys if not all(isinstance(m, GainTrace) for m in each(getattr(user, key)))
    }


def _keys_of_place(physical: object) -> list[str]:
    return [key for key in (*PLACES, "height") if getattr(physical, key, None) is not None]
