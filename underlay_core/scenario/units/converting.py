"""Works out the model's numbers from the keys in physical units.

Powers and limits are then in mW, an interference gain is a path gain, and a direct gain is a path
gain over the noise in mW.
"""

import math
from functools import partial
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from underlay_core.errors import InputError
from underlay_core.limits import MAX_DEADLINE, MAX_PACKETS_PER_NAT, MAX_RATE, MAX_SLOTS
from underlay_core.model.fading import RATE_UNITS, Fading, GainTrace, from_db
from underlay_core.model.links import changed
from underlay_core.model.primary import Channel
from underlay_core.model.radio import Radio
from underlay_core.model.rounding import snap
from underlay_core.model.units import PhysicalRadio, PhysicalUser
from underlay_core.scenario.schema import Scenario, User
from underlay_core.scenario.units.cell import path_of

DEFAULT_POWER_DBM = 23.0
DEFAULT_LIMIT_DB = -6.0  # against the noise

_Table = TypeVar("_Table", Radio, Channel)


def worked_out(scenario: Scenario, written_radio: dict[str, Any]) -> Scenario:
    if scenario.physical is None:
        return scenario
    keys = scenario.physical.radio
    defaults = {
        "max_power": DEFAULT_POWER_DBM,
        "interference_limit": round(keys.noise_dbm + DEFAULT_LIMIT_DB, 9),
    }
    implied = [key for key in defaults if not {key, f"{key}_dbm"} & written_radio.keys()]
    radio = replace(scenario.radio, **{key: from_db(defaults[key]) for key in implied})
    scenario = replace(
        scenario,
        physical=replace(scenario.physical, implied=tuple(implied)),
        radio=_radio(radio, keys),
        channel=scenario.channel and tuple(_channel(one, keys) for one in scenario.channel),
    )
    users = (_user(scenario, index, keys) for index in range(len(scenario.users)))
    return replace(scenario, users=tuple(users))


def with_path_gains(scenario: Scenario) -> Scenario:
    """The direct gains as they are written in physical units. `worked_out` undoes it exactly."""
    assert scenario.physical
    undo = partial(_over_noise, noise_dbm=scenario.physical.radio.noise_dbm, undo=True)
    users = (replace(u, direct=changed(u.direct, undo)) for u in scenario.users)
    return replace(scenario, users=tuple(users))


def megabits(packets_a_slot: float, radio: Radio) -> float:
    """A second."""
    return packets_a_slot * 8 * radio.packet_bytes / radio.slot_ms / 1000


def _radio(radio: Radio, keys: PhysicalRadio) -> Radio:
    per_nat = keys.bandwidth_mhz / megabits(1, radio) / math.log(2)
    if per_nat > MAX_PACKETS_PER_NAT:
        raise InputError(
            f"'radio.bandwidth_mhz' makes {per_nat:,.0f} packets a nat, and the limit is "
            f"{MAX_PACKETS_PER_NAT:,}. Shorten 'slot_ms' or raise 'packet_bytes'."
        )
    radio = _in_milliwatts(radio, keys, "max_power", "interference_limit")
    return replace(radio, packets_per_nat=per_nat)


def _channel(channel: Channel, radio: PhysicalRadio) -> Channel:
    if (keys := channel.physical) is None:
        return channel
    if keys.primary_noise_dbm is not None:
        added = from_db(min(keys.primary_noise_dbm - radio.noise_dbm, 200))
        channel = replace(channel, primary_noise=added)
    return _in_milliwatts(channel, keys, "interference_limit", "mean_interference_limit")


def _in_milliwatts(table: _Table, keys: object, *names: str) -> _Table:
    levels = {name: getattr(keys, f"{name}_dbm") for name in names}
    return replace(table, **{name: from_db(dbm) for name, dbm in levels.items() if dbm is not None})


def _user(scenario: Scenario, index: int, radio: PhysicalRadio) -> User:
    user, name, slot_ms = scenario.users[index], f"user.{index + 1}", scenario.radio.slot_ms
    keys = user.physical or PhysicalUser()
    if keys.traffic:
        rate, key = keys.traffic.kbps / 1000 / megabits(1, scenario.radio), f"'{name}.traffic.kbps'"
        _require(rate, 0, MAX_RATE, key, "packets a slot")
        try:
            traffic = msgspec.to_builtins(user.traffic) | {"rate": rate}
            user = replace(user, traffic=msgspec.convert(traffic, type(user.traffic)))
        except msgspec.ValidationError as error:
            cause = "this model needs more" if "$.rate" in str(error) else error
            raise InputError(f"{key} makes {rate:,.6g} packets a slot: {cause}") from None
    if keys.deadline_ms:
        slots = math.floor(snap(keys.deadline_ms / slot_ms))
        _require(slots, 1, MAX_DEADLINE, f"'{name}.deadline_ms'", "whole slots")
        user = replace(user, deadline=slots)
    if keys.delay_bound_ms:
        bound = snap(keys.delay_bound_ms / slot_ms)
        _require(bound, 0, MAX_SLOTS, f"'{name}.delay_bound_ms'", "slots")
        user = replace(user, delay_bound=bound)
    return _with_links(scenario, index, user, radio.noise_dbm)


def _with_links(scenario: Scenario, index: int, user: User, noise_dbm: float) -> User:
    direct, leak = user.direct, user.interference
    if path := path_of(scenario, index):
        loss_db = path.loss_db
        direct = changed(direct, lambda model: _behind(loss_db, model))
    paths = [path_of(scenario, index, channel) for channel in range(len(scenario.channels))]
    models = leak if isinstance(leak, tuple) else (leak,) * len(paths)
    if paths[0] and len(models) == len(paths):
        pairs = zip(paths, models, strict=True)
        placed = tuple(_behind(path.loss_db, model) for path, model in pairs if path)
        leak = placed if any(model != placed[0] for model in placed) else placed[0]
    user = replace(
        user, direct=changed(direct, partial(_over_noise, noise_dbm=noise_dbm)), interference=leak
    )
    for model in user.fadings:
        decibels = getattr(model, "offset_db", None) or model.mean_db
        decibels = 10 * math.log10(model.mean) if model.mean else decibels or 0
        if abs(decibels) > 200 and getattr(model, "offset_db", None):
            raise InputError(
                f"'user.{index + 1}.direct.offset_db' less the noise is {decibels:.0f} dB, beyond "
                "±200. In physical units, the values with the offset are path gains, not SNRs."
            )
        if abs(decibels) > 200:
            raise InputError(
                f"a link of user {index + 1} has a gain of {decibels:.0f} dB in the model's units, "
                "beyond ±200. Check its 'position', or its path gain."
            )
    return user


def _behind(loss_db: float, model: Fading) -> Fading:
    """A trace is measured, and stands as it is."""
    return model if isinstance(model, GainTrace) else replace(model, mean=None, mean_db=-loss_db)


def _over_noise(model: Any, noise_dbm: float, undo: bool = False) -> Any:
    """A path gain is rounded to 12 digits, so that the way there and back changes nothing."""
    if getattr(model, "unit", None) in RATE_UNITS:
        return model
    if model.mean is not None:
        noise = from_db(noise_dbm)
        gain = float(f"{model.mean * noise if undo else model.mean:.12g}")
        return replace(model, mean=gain if undo else gain / noise)
    shift = noise_dbm if undo else -noise_dbm
    if model.mean_db is not None:
        return replace(model, mean_db=round(model.mean_db + shift, 9))
    return replace(model, offset_db=round((model.offset_db or 0) + shift, 9) or None)


def _require(value: float, least: float, most: float, key: str, unit: str) -> None:
    if not least <= value <= most:
        raise InputError(f"{key} makes {value:,.6g} {unit}. That must be {least:g} to {most:,}.")
