"""Prints the description of a scenario as sentences and tables."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rich.table import Table

from underlay.terminal.check.chains import chains_table
from underlay.terminal.style import Columns, console, label, level, number, table
from underlay_core.program.wording import name_users, percent, printable

_ROUGH = 0.02  # of a capacity: a wider interval is pointed out

# The keys of a user's link budget, with their headings and decimals.
_BUDGET_COLUMNS = {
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
    if "sensing" in found:
        out.print(" ".join(_on_sensing(found)) + "\n", soft_wrap=True)
    out.print(_users_table(found))
    if moving := [user for user in found["users"] if "mobility" in user]:
        out.print("", _ranges_table(moving), "", _movement_table(moving))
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


def _on_sensing(found: dict[str, Any]) -> Iterator[str]:
    """Say how many channels are sensed, for how long, and with how many false alarms."""
    sensing = found["sensing"]
    if sensing["channels"] < len(found["channels"]):
        yield (
            f"Each slot senses {sensing['channels']} of the {len(found['channels'])} channels, and "
            "the others count as on."
        )
    else:
        yield "Each slot senses every channel."
    if sensing["time_ms"] is not None:
        yield (
            f"That takes {sensing['time_ms']:g} ms, which leaves "
            f"{percent(sensing['sending_share'])} of the slot to send in."
        )
    if sensing["primary_snr_db"] is not None:
        yield (
            f"To miss {percent(sensing['miss'])} of a primary user's slots at "
            f"{sensing['primary_snr_db']:g} dB, the detector raises a false alarm in "
            f"{percent(sensing['false_alarm'])} of the free ones."
        )


def _on_the_capacities(found: dict[str, Any]) -> str:
    """Say what the capacities and loads mean, where that is not plain."""
    sentences = list(_on_the_users(found["users"]))
    sentences += _on_movement(found)
    if most := found.get("max_packets"):
        sentences.append(f"A burst carries at most {most:,} packet{'s' * (most > 1)}.")
    if len(found.get("channels", ())) > 1:
        sentences.append("A capacity is that of a user who has all the channels to pick from.")
    return " ".join(sentences)


def _is_rough(user: dict[str, Any]) -> bool:
    ci95 = user["mean_capacity_ci95"]
    return bool(user["mean_capacity"]) and (ci95 is None or ci95 > _ROUGH * user["mean_capacity"])


def _on_the_users(users: list[dict[str, Any]]) -> Iterator[str]:
    """Name the users with a rough capacity, a full buffer, only the newest packet, or no path."""
    if ids := [user["id"] for user in users if _is_rough(user)]:
        yield f"The capacity of {name_users(ids)} may be off by more than {_ROUGH:.0%}."
    if ids := [user["id"] for user in users if user["traffic"] == "full-buffer"]:
        yield f"A full buffer ({name_users(ids)}) has no load."
    if ids := [user["id"] for user in users if "keep" in user]:
        yield (
            f"A user who keeps only the newest packet ({name_users(ids)}) sends at most one a "
            "slot. Its traffic counts as a load only if it has a 'loss_bound'."
        )
    if ids := [user["id"] for user in users if user.get("has_path") is False]:
        yield f"No primary user hears {name_users(ids)}."


def _on_movement(found: dict[str, Any]) -> Iterator[str]:
    """Say what the figures of the users who move mean."""
    if ids := {user["id"] for user in found["users"] if "mobility" in user}:
        yield (
            f"For a user who moves ({name_users(ids)}), the capacity and the load in the first "
            "table are means along its way."
        )
    if any(ids.intersection(chain["users"]) for chain in found.get("chains", ())):
        yield (
            "Where a link's path gain changes as its user moves, its Markov gain is a factor on "
            "that path gain."
        )


def _movement_table(users: list[dict[str, Any]]) -> Table:
    ways = [user["mobility"] for user in users]
    columns: Columns = {
        "user": [label(user["id"], user["name"]) for user in users],
        "mobility": [way["model"] for way in ways],
        "speed (m/s)": [f"{way['speed']:g}" for way in ways],
    }
    for key, heading in (("length_m", "length (m)"), ("radius_m", "radius (m)")):
        if any(key in way for way in ways):
            columns[heading] = [number(way.get(key), 0) for way in ways]
    columns["round trip (s)"] = [number(way["round_trip_s"], 1) for way in ways]
    columns["round trip (slots)"] = [number(way["round_trip_slots"], 0) for way in ways]
    return table(columns, words=("user", "mobility"))


def _ranges_table(users: list[dict[str, Any]]) -> Table:
    columns: Columns = {"on its way": [label(user["id"], user["name"]) for user in users]}
    for key in users[0]["range"]:
        heading, digits = _BUDGET_COLUMNS[key]
        columns[heading] = [_range(user["range"][key], digits) for user in users]
    return table(columns, words=("on its way",))


def _range(ends: list[float | None] | None, digits: int) -> str:
    """Write the least and the most of a figure, or only one if they look the same."""
    return " to ".join(dict.fromkeys(number(end, digits) for end in ends or [None]))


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


def _users_table(found: dict[str, Any]) -> Table:
    users, is_physical = found["users"], "noise_dbm" in found
    columns: Columns = {"user": [label(user["id"], user["name"]) for user in users]}
    if is_physical:
        for key, (heading, digits) in _BUDGET_COLUMNS.items():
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
