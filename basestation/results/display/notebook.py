"""A summary as a notebook shows it."""

from typing import Any

import msgspec

from basestation.results.summary import Summary
from underlay_core.program import html

_OF_A_USER = (
    "mean_delay", "delay_ci95", "delay_p99", "delay_bound", "deadline", "loss", "verdict",
    "throughput_mbps", "delivered", "queued", "dropped", "outages",
)  # fmt: skip


def as_html(summary: Summary) -> str:
    cost = "none" if summary.cost is None else f"{summary.cost:.4g}"
    caption = f"{summary.policy}, seed {summary.seed}, {summary.slots:,} slots: cost {cost}"
    caption += ", overloaded" * summary.overloaded
    caption += f", {summary.status}" * (summary.status != "completed")
    users = [
        {"user": user.id, "name": user.name, **_in_own_units(user, _OF_A_USER, "_ms")}
        | {"why": user.explanation}
        for user in summary.users
    ]
    channels = [
        {"channel": one.id, **_in_own_units(one, one.__struct_fields__[1:9], "_dbm")}
        for one in summary.channels
    ]
    return html.table(users, caption) + html.table(channels)


def _in_own_units(item: msgspec.Struct, keys: tuple[str, ...], suffix: str) -> dict[str, Any]:
    values = msgspec.to_builtins(item)
    names = (key + suffix if key + suffix in values else key for key in keys)
    return {name: values.get(name) for name in names}
