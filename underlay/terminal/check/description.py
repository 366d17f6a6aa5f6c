"""Gathers what was understood of a scenario, as plain values that JSON can hold."""

import math
from typing import Any

from basestation.interface import Estimate, OngoingRun
from underlay.experiments.link_capacity import Capacities
from underlay.terminal.check.chains import describe_chains
from underlay.terminal.check.link_budget import budget_of, movement_of
from underlay.terminal.check.notes import notes_for_check
from underlay_core.model.primary import ActivityTrace, Channel
from underlay_core.model.sensing import Sensing
from underlay_core.model.traffic import ArrivalTrace, Live, arriving_rate
from underlay_core.model.units import to_db
from underlay_core.scenario.schema import Scenario, User
from underlay_core.scenario.traces import Trace, traces_of


def describe_scenario(scenario: Scenario) -> dict[str, Any]:
    """Gather what `underlay check` says of a scenario, as its `--json` prints it.

    This also builds the policy and the cost functions, so a wrong one raises an InputError.
    """
    scheduler = OngoingRun(scenario, recording=False).scheduler
    service_rates = scheduler.network.service_rate.tolist()
    capacities = Capacities(scenario)
    links = list(map(capacities.of, scenario.users))
    users = [
        _user(scenario, at, service_rates[at], link) | movement_of(scenario, at, capacities)
        for at, link in enumerate(links)
    ]
    traces = [
        {one.kind: one.number, "key": one.key, **_trace(one.trace, _noise_db(scenario, one.key))}
        for one in traces_of(scenario)
    ]
    channels = [_channel(scenario, id_, one) for id_, one in enumerate(scenario.channels, start=1)]
    return {
        "policy": scenario.policy.title,
        "slots": scenario.slots,
        "warmup": scenario.warmup_slots,
        "margin": scenario.csi.applied_margin,
        **_levels(scenario),
        **_used(max_packets=scenario.radio.max_packets),
        "users": users,
        **({"channels": channels} if scenario.has_spectrum else {}),
        **_used(sensing=_sensing(scenario), chains=describe_chains(scenario) or None),
        "traces": traces,
        "warnings": list(notes_for_check(scenario, links, scheduler)),
    }


def _used(**keys: Any) -> dict[str, Any]:
    """Keep the keys that have a value, so that nothing is said of what a scenario does not use."""
    return {key: value for key, value in keys.items() if value is not None}


def _levels(scenario: Scenario) -> dict[str, float | None]:
    if scenario.physical is None:
        return {}
    return {
        "noise_dbm": scenario.physical.radio.noise_dbm,
        "max_power_dbm": to_db(scenario.radio.max_power),
        "interference_limit_dbm": to_db(scenario.radio.interference_limit),
    }


def _sensing(scenario: Scenario) -> dict[str, Any] | None:
    """Describe sensing, if it is limited to some channels or takes time."""
    sensing = scenario.sensing or Sensing()
    if sensing == sensing.errors:
        return None
    return {
        "channels": scenario.sensed_at_once or len(scenario.channels),
        "time_ms": sensing.time_ms,
        "sending_share": sensing.sending_share(scenario.radio.slot_ms),
        "primary_snr_db": sensing.primary_snr_db,
        "miss": sensing.miss,
        "false_alarm": sensing.false_alarm,
    }


def _channel(scenario: Scenario, id_: int, channel: Channel) -> dict[str, Any]:
    return {
        "id": id_,
        "primary": channel.primary.__struct_config__.tag,
        **channel.primary.rhythm()._asdict(),
        "interference_limit": channel.peak_limit(scenario.radio.interference_limit),
        "mean_interference_limit": channel.mean_interference_limit,
        "violation_share": channel.violation_share,
    }


def _user(scenario: Scenario, index: int, service_rate: float, link: Estimate) -> dict[str, Any]:
    user = scenario.users[index]
    arriving = arriving_rate(user.traffic) if _has_a_rate(user) else None
    mean = link.mean or 0.0
    has_load = user.loss_bound is not None and mean > 0
    return {
        "id": index + 1,
        "name": user.name,
        "traffic": user.traffic.__struct_config__.tag,
        "rate": user.traffic.mean_rate if _has_a_rate(user) else None,
        "mean_capacity": mean,
        "mean_capacity_ci95": link.ci95,
        "load": arriving / mean if arriving is not None and has_load else None,
        "service_rate": service_rate,
        "delay_bound": user.delay_bound,
        **_used(
            deadline=user.deadline,
            success=user.success if user.success < 1 else None,
            mean_power_limit=user.mean_power_limit,
            keep="newest" if user.keeps_newest else None,
            has_path=None if user.has_path else False,
        ),
        **(budget_of(scenario, index, arriving, mean) if scenario.physical else {}),
    }


def _has_a_rate(user: User) -> bool:
    """Tell whether it is known how many packets arrive: real traffic need not say."""
    is_unknown = isinstance(user.traffic, Live) and user.traffic.rate is None
    return not (is_unknown or user.has_full_buffer)


def _noise_db(scenario: Scenario, key: str) -> float:
    """Give the noise, in dBm, that a link's gains were divided by. It is 0 if they were not."""
    return scenario.physical.radio.noise_dbm if scenario.physical and key == "direct" else 0.0


def _trace(trace: Trace, noise_db: float) -> dict[str, Any]:
    values = trace.samples.values
    low, high, unit = float(values.min()), float(values.max()), "(linear)"
    if isinstance(trace, ArrivalTrace):
        low, high, unit = low / trace.speed, high / trace.speed, "slots"
    elif isinstance(trace, ActivityTrace):
        unit = "(1 is on)"
    elif trace.unit == "db":
        least = float(values[values > 0].min(initial=high))  # JSON has no word for -inf dB
        if least:
            low, high = (round(10 * math.log10(gain) + noise_db, 2) for gain in (least, high))
            unit = "dB" if values.all() else "dB, and gains of 0"
    counts = {"rows": trace.samples.rows, "gaps": trace.samples.gaps, "values": len(values)}
    return {
        "file": trace.file,
        **counts,
        "skipped": trace.reading.skipped,
        "low": low,
        "high": high,
        "unit": unit,
        "mean": float(values.mean()),
    }
