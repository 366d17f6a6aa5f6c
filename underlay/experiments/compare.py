"""Policies side by side, on the same arrivals and fades."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from basestation.summary import Summary
from underlay.experiments import plotting
from underlay_core.wording import printable

_MET, _MISSED = plotting.COLOURS[0], plotting.COLOURS[1]
_USERS_NAMED = 4


def ranked(summaries: list[Summary]) -> list[Summary]:
    """Those that keep the limits first, and among them the cheapest."""
    return sorted(summaries, key=lambda s: (not s.within_limits, s.cost is None, s.cost))


def tidy_rows(summaries: list[Summary], bound: float | None) -> Iterator[dict[str, Any]]:
    for summary in summaries:
        for user in summary.users:
            yield {
                "policy": summary.policy,
                "user": user.id,
                "name": user.name,
                "mean_delay": user.mean_delay,
                "delay_ci95": user.delay_ci95,
                "delay_bound": user.delay_bound,
                "verdict": user.verdict,
                "cost": summary.cost,
                "lower_bound": bound,
                "overloaded": summary.overloaded,
                "violations": summary.interference.violations,
            }


def plot(summaries: list[Summary], bound: float | None, path: Path) -> None:
    rows = range(len(summaries))
    size = (9, 1.5 + 0.4 * len(summaries))
    with plotting.figure(path, panels=2, size=size) as (costs, delays):
        # An overloaded run's cost only measures how long it was.
        values = [0.0 if s.overloaded else s.cost or 0.0 for s in summaries]
        colours = [_MET if summary.within_limits else _MISSED for summary in summaries]
        bars = costs.barh(rows, values, 0.6, color=colours)
        costs.bar_label(bars, [_caption(summary) for summary in summaries], padding=4)
        costs.set_yticks(rows, [printable(summary.policy) for summary in summaries])
        costs.set(xlabel="cost", ylim=(len(summaries) - 0.5, -0.5))
        costs.margins(x=0.6)
        plotting.log_scale_if_wide(costs, "x", [value for value in values if value])
        if bound is not None:
            costs.axvline(bound, color="black", linestyle=":", linewidth=1)
            costs.set_title(
                f"dotted: the least cost of any scheduler, {bound:.3f}", size=9, loc="left"
            )

        for row, summary in enumerate(summaries):
            users = [user for user in summary.users if user.mean_delay and not user.overloaded]
            shares = [(user.mean_delay or 0) / user.delay_bound for user in users]
            dots = [_MISSED if user.verdict == "missed" else _MET for user in users]
            delays.scatter(shares, [row] * len(users), 28, dots, alpha=0.7, linewidths=0)
            if len(summary.users) <= _USERS_NAMED:
                for user, share in zip(users, shares, strict=True):
                    height = row + (-0.17 if user.id % 2 else 0.36)
                    delays.text(share, height, f"{user.id} ", size=7, ha="right")
        delays.axvline(1, color="black", linewidth=1)
        delays.set(xlabel="mean delay / delay bound", ylim=costs.get_ylim())
        delays.set_yticks(rows, [""] * len(summaries))
        delays.set_title("a dot for each user; orange: its bound is missed", size=9, loc="left")
        if delays.get_xlim()[1] > 8:
            plotting.log_scale(delays, "x")
        else:
            delays.set_xlim(left=0)


def _caption(summary: Summary) -> str:
    if summary.overloaded or summary.cost is None:
        return "overloaded"
    return f"{summary.cost:.4g}" + ("" if summary.within_limits else ", out of bounds")
