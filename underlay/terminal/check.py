"""What was understood of a scenario, for `underlay check`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rich.table import Table

from basestation.interface import OngoingRun
from underlay.experiments.link_capacity import LinkCapacity, link_capacities
from underlay.terminal.capacity_notes import notes_for_check
from underlay.terminal.chains import chains_table, describe_chains
from underlay.terminal.link_budget import BUDGET_COLUMNS, budget_of
from underlay.terminal.total_load import has_load
from underlay_core.model.primary import ActivityTrace, Channel
from underlay_core.model.trace import given
from underlay_core.model.traffic import ArrivalTrace, Live, arriving_rate
from underlay_core.model.units import to_db
from underlay_core.program.terminal import Columns, console, label, level, number, percent, table
from underlay_core.program.wording import name_users, printable
from underlay_core.scenario.schema import Scenario, User
from underlay_core.scenario.traces import Trace, traces_of


def describe_scenario(scenario: Scenario) -> dict[str, Any]:
    """Gather what `underlay check` says of a scenario, as its `--json` prints it.

    This also builds the policy and the cost functions, so a wrong one raises an InputError.
    """
    service_rates = OngoingRun(scenario, recording=False).scheduler.network.service_rate.tolist()
    links = link_capacities(scenario)
    users = [_user(scenario, at, service_rates[at], link) for at, link in enumerate(links)]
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
        **_used(max_packets=given(scenario.radio.max_packets)),
        "users": users,
        **({"channels": channels} if scenario.has_spectrum else {}),
        **_used(chains=describe_chains(scenario) or None),
        "traces": traces,
        "warnings": list(notes_for_check(scenario, links)),
    }


def print_description(found: dict[str, Any]) -> None:
    """Print what `describe_scenario` found, for a person."""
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
    out.print(_users_table(found["users"], "noise_dbm" in found))
    if "channels" in found:
        out.print("", _channels_table(found["channels"], "noise_dbm" in found))
    if words := _on_the_capacities(found):
        out.print(f"\n{words}", soft_wrap=True)
    if "chains" in found:
        out.print("", chains_table(found["chains"], "noise_dbm" in found))
    if found["traces"]:
        out.print("", _traces_table(found["traces"]))
    for warning in found["warnings"]:
        out.print(f"\nNote: {warning}", style="yellow", soft_wrap=True)


def _on_the_capacities(found: dict[str, Any]) -> str:
    """Say what the capacities and loads mean, where that is not plain."""
    sentences = list(_on_the_users(found["users"]))
    if most := found.get("max_packets"):
        sentences.append(f"A burst carries at most {most:,} packet{'s' * (most > 1)}.")
    if len(found.get("channels", ())) > 1:
        sentences.append(
            "A capacity and a load are for one channel, as a mean over all of them. "
            "A user who picks among the channels can carry more."
        )
    if left_out := [what for user in found["users"] for what in user["capacity_leaves_out"]]:
        sentences.append(
            "Here a channel's capacity is an upper bound. "
            f"It leaves out: {', '.join(dict.fromkeys(left_out))}."
        )
    return " ".join(sentences)


def _on_the_users(users: list[dict[str, Any]]) -> Iterator[str]:
    """Name the users who have a full buffer, who keep the newest packet, or who have no path."""
    if ids := [user["id"] for user in users if user["traffic"] == "full-buffer"]:
        yield (
            f"A full buffer ({name_users(ids)}) has no load. Its capacity is the throughput that "
            "it could get with a channel to itself."
        )
    if ids := [user["id"] for user in users if "keep" in user]:
        yield (
            f"Keeping the newest packet ({name_users(ids)}) sends at most one a slot, and is a "
            "load only under a 'loss_bound'."
        )
    if ids := [user["id"] for user in users if user.get("has_path") is False]:
        yield f"No primary user hears {name_users(ids)}."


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
    limit = "limit (dBm)" if in_dbm else "limit"
    columns: Columns = {
        "channel": [str(one["id"]) for one in channels],
        "primary": [one["primary"] for one in channels],
        "duty cycle": [percent(one["duty_cycle"]) for one in channels],
        "mean on": [number(one["mean_on"], 1) for one in channels],
        "mean off": [number(one["mean_off"], 1) for one in channels],
        limit: [level(one["interference_limit"], in_dbm) for one in channels],
        "mean limit": [level(one["mean_interference_limit"], in_dbm) for one in channels],
        "violation share": [level(one["violation_share"], in_dbm=False) for one in channels],
    }
    return table(columns, words=("channel", "primary"))


def _users_table(users: list[dict[str, Any]], is_physical: bool) -> Table:
    columns: Columns = {"user": [label(user["id"], user["name"]) for user in users]}
    if is_physical:
        for key, (heading, digits) in BUDGET_COLUMNS.items():
            columns[heading] = [number(user[key], digits) for user in users]
    else:
        columns["traffic"] = [user["traffic"] for user in users]
        columns["λ"] = [number(user["rate"]) for user in users]
        columns["mean capacity"] = [number(user["mean_capacity"]) for user in users]
        columns["load"] = [number(user["load"]) for user in users]
        columns["μ"] = [number(user["service_rate"]) for user in users]
        bounds = [user["delay_bound"] for user in users]
        columns["bound"] = ["-" if bound is None else f"{bound:g}" for bound in bounds]
    if any("success" in user for user in users):
        columns["success"] = [f"{user.get('success', 1):g}" for user in users]
    if any("mean_power_limit" in user for user in users):
        heading = "power limit (dBm)" if is_physical else "power limit"
        columns[heading] = [level(user.get("mean_power_limit"), is_physical) for user in users]
    return table(columns, words=("user", "traffic"))


def _traces_table(traces: list[dict[str, Any]]) -> Table:
    columns: Columns = {
        "user": [str(one.get("user") or f"channel {one['channel']}") for one in traces],
        "key": [one["key"] for one in traces],
        "file": [printable(Path(one["file"]).name) for one in traces],
        "rows": [f"{one['rows']:,}" for one in traces],
        "gaps": [f"{one['gaps']:,}" for one in traces],
        "range": [f"{one['low']:,.6g} to {one['high']:,.6g} {one['unit']}" for one in traces],
    }
    return table(columns, words=("user", "key", "file", "range"))


def _user(
    scenario: Scenario, index: int, service_rate: float, link: LinkCapacity
) -> dict[str, Any]:
    user = scenario.users[index]
    arriving = arriving_rate(user.traffic) if _has_a_rate(user) else None
    load = None
    if arriving is not None and has_load(user) and link.mean:
        load = arriving / link.mean
    return {
        "id": index + 1,
        "name": user.name,
        "traffic": user.traffic.__struct_config__.tag,
        "rate": user.traffic.mean_rate if _has_a_rate(user) else None,
        "mean_capacity": link.mean,
        "capacity_is_upper_bound": bool(link.leaves_out),
        "capacity_leaves_out": list(link.leaves_out),
        "most_capacity": link.most,
        "load": load,
        "service_rate": service_rate,
        "delay_bound": user.delay_bound,
        **_used(
            deadline=user.deadline,
            success=given(user.success),
            mean_power_limit=given(user.mean_power_limit),
            keep="newest" if user.keeps_newest else None,
            has_path=None if user.has_path else False,
        ),
        **(budget_of(scenario, index, arriving, link.mean) if scenario.physical else {}),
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
