"""What was understood of a scenario, for `underlay check`."""

import math
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rich.table import Table

from basestation.interface import OngoingRun
from underlay.terminal.link_budget import budget_of, budget_table
from underlay_core.model.link_budget import mean_capacity_on
from underlay_core.model.primary import ActivityTrace, Channel, Sensing
from underlay_core.model.traffic import ArrivalTrace, Live
from underlay_core.model.units import to_db
from underlay_core.program.terminal import console, label, level, number, percent, table
from underlay_core.program.wording import printable
from underlay_core.scenario.notes import notes_on
from underlay_core.scenario.schema import Scenario, User
from underlay_core.scenario.traces import Trace, traces_of


def describe_scenario(scenario: Scenario) -> dict[str, Any]:
    """Also builds the policy and the cost functions, which is their check."""
    service_rates = OngoingRun(scenario, recording=False).scheduler.network.service_rate.tolist()
    users = [
        _user(scenario, id_, user, rate)
        for id_, (user, rate) in enumerate(zip(scenario.users, service_rates, strict=True), start=1)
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
        "users": users,
        **({"channels": channels} if scenario.has_spectrum else {}),
        "traces": traces,
        "warnings": list(_warnings(scenario, users)),
    }


def print_description(found: dict[str, Any]) -> None:
    out = console()
    slots = f"{found['slots']:,}" if isinstance(found["slots"], int) else found["slots"]
    out.print(
        f"The scenario is valid: {printable(found['policy'])}, {slots} slots, "
        f"a warm-up of {found['warmup']:,}, margin {found['margin']:.4g}.\n"
    )
    if "noise_dbm" in found:
        out.print(
            f"The noise is {found['noise_dbm']:.1f} dBm, full power {found['max_power_dbm']:.1f} "
            f"dBm, and the radio's limit {found['interference_limit_dbm']:.1f} dBm.\n"
        )
    users = table(
        "user", "traffic", "λ", "mean capacity", "load", "μ", "bound", words=("user", "traffic")
    )
    for user in found["users"]:
        figures = (number(user[key]) for key in ("rate", "mean_capacity", "load", "service_rate"))
        users.add_row(
            label(user["id"], user["name"]), user["traffic"], *figures, f"{user['delay_bound']:g}"
        )
    out.print(budget_table(found["users"]) if "noise_dbm" in found else users)
    if "channels" in found:
        out.print("", _channels_table(found["channels"], "noise_dbm" in found))
        if any(channel["mean_interference_limit"] for channel in found["channels"]):
            out.print(
                "\nThe capacities and loads leave out the mean limits, which make them worse."
            )
    if found["traces"]:
        traces = table(
            "user", "key", "file", "rows", "gaps", "range", words=("user", "key", "file", "range")
        )
        for trace in found["traces"]:
            span = f"{trace['low']:,.6g} to {trace['high']:,.6g} {trace['unit']}"
            name = printable(Path(trace["file"]).name)
            traces.add_row(
                str(trace["user"]) if "user" in trace else f"channel {trace['channel']}",
                trace["key"],
                name,
                f"{trace['rows']:,}",
                f"{trace['gaps']:,}",
                span,
            )
        out.print("", traces)
    for warning in found["warnings"]:
        out.print(f"\nNote: {warning}", style="yellow", soft_wrap=True)


def _levels(scenario: Scenario) -> dict[str, float | None]:
    if scenario.physical is None:
        return {}
    return {
        "noise_dbm": scenario.physical.radio.noise_dbm,
        "max_power_dbm": to_db(scenario.radio.max_power),
        "interference_limit_dbm": to_db(scenario.radio.interference_limit),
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


def _channels_table(channels: list[dict[str, Any]], in_dbm: bool) -> Table:
    limit = "limit" + " (dBm)" * in_dbm
    columns = ("duty cycle", "mean on", "mean off", limit, "mean limit", "violation share")
    made = table("channel", "primary", *columns, words=("channel", "primary"))
    for one in channels:
        limits = one["interference_limit"], one["mean_interference_limit"]
        made.add_row(
            str(one["id"]),
            one["primary"],
            percent(one["duty_cycle"]),
            *(number(one[key], 1) for key in ("mean_on", "mean_off")),
            *(level(power, in_dbm) for power in limits),
            level(one["violation_share"], in_dbm=False),
        )
    return made


def _user(scenario: Scenario, id_: int, user: User, service_rate: float) -> dict[str, Any]:
    setting = scenario.sensing or Sensing(), scenario.radio, scenario.csi.applied_margin
    channels = enumerate(scenario.channels)
    capacity = statistics.mean(mean_capacity_on(one, user.on(at), *setting) for at, one in channels)
    rate = user.traffic.rate if isinstance(user.traffic, Live) else user.traffic.mean_rate
    played = user.traffic.played_rate if isinstance(user.traffic, ArrivalTrace) else rate
    return {
        "id": id_,
        "name": user.name,
        "traffic": user.traffic.__struct_config__.tag,
        "rate": rate,
        "mean_capacity": capacity,
        "load": played / capacity if played is not None and capacity else None,
        "service_rate": service_rate,
        "delay_bound": user.delay_bound,
        **({"deadline": user.deadline} if user.deadline else {}),
        **(budget_of(scenario, id_ - 1, played, capacity) if scenario.physical else {}),
    }


def _noise_db(scenario: Scenario, key: str) -> float:
    """What a link's gains were divided by."""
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


def _warnings(scenario: Scenario, users: list[dict[str, Any]]) -> Iterator[str]:
    load = sum(user["load"] or 0 for user in users)
    if load >= len(scenario.channels):
        yield f"the loads add up to {load:.2f}. Only a policy that uses the channel could keep up."
    if scenario.csi.applied_margin < scenario.csi.safe_margin:
        yield f"a margin below {scenario.csi.safe_margin:.4g} allows violations and outages."
    yield from notes_on(scenario)
    for found, user in zip(users, scenario.users, strict=True):
        if trouble := _why_it_cannot_fit(scenario, user, found):
            yield f"user {found['id']} {trouble}"


def _why_it_cannot_fit(scenario: Scenario, user: User, found: dict[str, Any]) -> str | None:
    """No policy gives a user more than all its channels carry together."""
    most = found["mean_capacity"] * len(scenario.channels)
    if most < 0.01:
        if all(channel.interference_limit == 0 for channel in scenario.channels):
            return "can hardly ever send: 'interference_limit' is 0 while a primary user is on."
        if scenario.physical:
            snr, power = (number(found[key], 1) for key in ("mean_snr_db", "allowed_power_dbm"))
            return (
                f"can hardly ever send: a packet of {scenario.radio.packet_bytes:,} bytes is "
                f"larger than a slot can carry, with an SNR of {snr} dB at full power and {power} "
                "dBm allowed. Check its position or path gains, the limit, and 'packet_bytes'."
            )
        return "can hardly ever send. Is its direct gain unscaled dBm?"
    load = (found["load"] or 0) / len(scenario.channels)
    if load * (1 - user.loss_bound) > 1:
        return f"has {load:.3g} times the traffic that fits, whatever the policy."
    return None
