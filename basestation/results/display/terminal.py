"""A summary for a person at a terminal, and the exit code that goes with it."""

import json
import math
import shlex
import sys
from pathlib import Path

import typer
from rich.table import Table
from rich.text import Text

from basestation.results.findings import is_unmeasured, noteworthy, standing, tone_of
from basestation.results.summary import ChannelSummary, Fouls, Summary, UserSummary
from underlay_core.errors import INTERRUPTED, RunError
from underlay_core.program.terminal import (
    console,
    label,
    level,
    number,
    percent,
    scaled,
    table,
    toned,
    with_interval,
)
from underlay_core.program.wording import name_users, printable


def conclude(
    summary: Summary, folder: Path, *, as_json: bool, strict: bool, resumable: bool
) -> None:
    """Print the result, and end with the exit code that it calls for."""
    if as_json:
        print(json.dumps(json.loads(summary.to_json()), indent=2))  # in ASCII, for any locale
    else:
        _print_summary(summary, folder)
    hint = f"\nTo go on: underlay run --resume {shlex.quote(str(folder))}" if resumable else ""
    if summary.policy_failed:
        raise RunError(f"{summary.error}\nThe record so far is kept. Mend it, and start a new run.")
    if summary.status == "failed":
        raise RunError(f"{summary.error}{hint}")
    if summary.status == "interrupted":
        print(f"Interrupted after {summary.slots:,} slots.{hint}", file=sys.stderr)
        raise typer.Exit(INTERRUPTED)
    if strict and not summary.within_limits:
        raise RunError(f"{_why_not_within_limits(summary)} (--strict)")


def _why_not_within_limits(summary: Summary) -> str:
    if standing(summary.users) == "missed" or not summary.is_protected:
        return "a bound was missed or an interference limit was violated"
    unmeasured = [user.id for user in summary.users if is_unmeasured(user)]
    return f"no packet of {name_users(unmeasured)} was measured, so no bound is shown to be kept"


def _print_summary(summary: Summary, folder: Path) -> None:
    out = console()
    seconds = summary.wall_seconds
    out.print(
        f"\n{printable(summary.policy)}, seed {summary.seed}: {summary.slots:,} slots and "
        f"{summary.frames:,} frames in {seconds:,.{1 if seconds >= 1 else 3}f} s\n",
        style="bold",
    )
    out.print(_users_table(summary))
    out.print()
    if not summary.is_paper_channel:
        out.print(_channels_table(summary), "")
    for name, text, is_bad in _facts(summary, folder):
        out.print(
            Text.assemble((f"{name:<14}", "dim"), (text, "bold red" if is_bad else "")),
            soft_wrap=True,
        )


def _users_table(summary: Summary) -> Table:
    users = summary.users
    counts = ["delivered", "queued"]
    rare = ("dropped", "expired", "lost", "outages")
    counts += [key for key in rare if any(getattr(user, key) for user in users)]
    unit, scale = summary.delay_unit
    in_ms = ["delay (ms)"] if summary.realtime and not summary.is_physical else []
    deadline = ["deadline"] if any(user.deadline for user in users) else []
    loss = ["loss"] if deadline or any(user.dropped for user in users) else []
    rate = ["Mbit/s"] * summary.is_physical
    delays = (f"delay ({unit})", *in_ms, "p99", "bound", *deadline)
    made = table("user", *delays, *loss, "verdict", *rate, *counts, words=("user", "verdict"))
    for user in users:
        made.add_row(
            label(user.id, user.name),
            with_interval(scaled(user.mean_delay, scale), scaled(user.delay_ci95, scale)),
            *(_in_ms(user, summary.slot_ms) for _ in in_ms),
            number(scaled(user.delay_p99, scale), 2),
            f"{user.delay_bound * scale:g}",
            *(f"{user.deadline * scale:g}" if user.deadline else "-" for _ in deadline),
            *(percent(user.loss) for _ in loss),
            toned(user.verdict.replace("_", " "), tone_of(user)),
            *(f"{user.throughput_mbps:.4g}" for _ in rate),
            *(f"{getattr(user, key):,}" for key in counts),
        )
    return made


def _channels_table(summary: Summary) -> Table:
    columns = (
        "on",
        "peak" + " (dBm)" * summary.is_physical,
        "limit",
        "mean",
        "mean limit",
        "violations",
        "share",
        "allowed",
    )
    made = table("channel", *columns, "primary user", words=("channel", "primary user"))
    for one in summary.channels:
        peak = one.max_interference, one.interference_limit
        mean = one.mean_interference, one.mean_interference_limit
        made.add_row(
            str(one.id),
            percent(one.active_slots / max(summary.slots, 1)),
            *(level(power, summary.is_physical) for power in (*peak, *mean)),
            f"{one.violations:,}",
            percent(one.violations / max(one.active_slots, 1)),
            percent(one.violation_share or 0),
            toned("protected", "good") if one.protected else toned(_harm(one), "bad"),
        )
    return made


def _harm(channel: ChannelSummary) -> str:
    excess = channel.mean_interference / (channel.mean_interference_limit or math.inf) - 1
    return "not protected" + f": the mean is {percent(excess)} above its limit" * (excess > 1e-9)


def _in_ms(user: UserSummary, slot_ms: float) -> str:
    return number(None if user.mean_delay is None else user.mean_delay * slot_ms, 1)


def _findings(summary: Summary) -> list[tuple[str, str, bool]]:
    return [
        (
            one.verdict.replace("_", " "),
            f"{name_users(one.users)}: {one.explanation}",
            one.tone == "bad",
        )
        for one in noteworthy(summary.users)
    ]


def _facts(summary: Summary, folder: Path) -> list[tuple[str, str, bool]]:
    meter, fouls, timing = summary.interference, summary.fouls, summary.realtime
    highest, limit = (level(power, summary.is_physical) for power in (meter.max, meter.limit))
    unit = " dBm" * summary.is_physical
    peak = f"peak {highest}, limit {limit}{unit}, {meter.violations:,} violations"
    facts = [*_findings(summary), ("cost", number(summary.cost), False)]
    if summary.is_paper_channel:
        facts.append(("interference", peak, meter.violations > 0))
    if summary.overloaded:
        growing = name_users([user.id for user in summary.users if user.overloaded])
        facts.append(("overloaded", f"the traffic of {growing} outgrows what is delivered", True))
    if fouls != Fouls():
        caught = f"{fouls.ungranted} ungranted, {fouls.double} double, {fouls.overpower} overpower"
        facts.append(("fouls", caught, True))
    if timing:
        share = timing.late_slots / max(summary.slots, 1)
        late = f"{timing.late_slots:,} ({share:.2%}) at {summary.slot_ms:g} ms a slot"
        facts.append(("late slots", f"{late}; the worst by {timing.worst_lateness_ms:g} ms", False))
    if timing and any(timing.absent_slots):
        away = [user for user, slots in enumerate(timing.absent_slots, start=1) if slots]
        longest = f"for up to {max(timing.absent_slots):,} slots"
        facts.append(("absent", f"{name_users(away)}, {longest}", True))
    if summary.warming_up:
        facts.append(("warm-up", "not over: the delays include the slow start", False))
    else:
        facts.append(("warm-up", f"{summary.warmup:,} slots, left out of the delays", False))
    if any(user.reason == "not_settled" for user in summary.users):
        facts.append(
            ("short run", "give it more slots, or a smaller policy.V if it has one", False)
        )
    return [
        *facts,
        ("digest", summary.digest, False),
        ("run folder", printable(str(folder)), False),
    ]
