"""A comparison of policies, drawn."""

from typing import Any

from matplotlib.figure import Figure

from basestation.interface import Summary, findings
from underlay.experiments.figures import style
from underlay_core.program.terminal import percent
from underlay_core.program.wording import Tone, printable

_MET, _MISSED, _OPEN = style.COLOURS[0], style.COLOURS[1], style.COLOURS[7]
_COLOURS: dict[Tone, str] = {
    "good": _MET,
    "edge": _MET,
    "bad": _MISSED,
    "wait": _OPEN,
    "none": _OPEN,
}
_USERS_NAMED = 4
_NOTE: dict[str, Any] = {"size": 8, "loc": "left"}


def plot(summaries: list[Summary], bound: float | None) -> Figure:
    rows = range(len(summaries))
    size = (9, 1.5 + 0.4 * len(summaries))
    with style.figure(panels=2, size=size) as (costs, delays):
        # An overloaded run's cost only measures how long it was.
        values = [0.0 if s.overloaded else s.cost or 0.0 for s in summaries]
        colours = [
            _MISSED if not s.is_protected else _COLOURS[findings.in_short(s.users)[1]]
            for s in summaries
        ]
        costs.barh(rows, values, 0.6, color=colours)
        # As labels of an axis, the captions are given room however long they are.
        captions = costs.secondary_yaxis("right")
        captions.set_yticks(rows, [_caption(summary) for summary in summaries])
        captions.tick_params(length=0)
        captions.spines["right"].set_visible(False)
        costs.set_yticks(rows, [printable(summary.policy) for summary in summaries])
        costs.set(xlabel="cost", ylim=(len(summaries) - 0.5, -0.5))
        style.log_scale_if_wide(costs, "x", [value for value in values if value])
        if bound is not None:
            costs.axvline(bound, color="black", linestyle=":", linewidth=1)
            costs.set_title(f"dotted: the least cost of any scheduler, {bound:.3f}", **_NOTE)

        for row, summary in enumerate(summaries):
            users = [user for user in summary.users if user.mean_delay and not user.overloaded]
            shares = [(user.mean_delay or 0) / user.delay_bound for user in users]
            dots = [_COLOURS[findings.tone_of(user)] for user in users]
            delays.scatter(shares, [row] * len(users), 28, dots, alpha=0.7, linewidths=0)
            if len(summary.users) <= _USERS_NAMED:
                for user, share in zip(users, shares, strict=True):
                    height = row + (-0.17 if user.id % 2 else 0.36)
                    delays.text(share, height, f"{user.id} ", size=7, ha="right")
        delays.axvline(1, color="black", linewidth=1)
        delays.set(xlabel="mean delay / delay bound", ylim=costs.get_ylim())
        delays.set_yticks(rows, [""] * len(summaries))
        delays.set_title(
            "a dot for each user; grey: not decided\norange: a delay or loss bound is missed",
            **_NOTE,
        )
        if delays.get_xlim()[1] > 8:
            style.log_scale(delays, "x")
        else:
            delays.set_xlim(left=0)
    return style.whole(costs)


def _caption(summary: Summary) -> str:
    if summary.overloaded or summary.cost is None:
        return "overloaded"
    notes = [f"{summary.cost:.4g}"]
    reasons = {user.reason for user in summary.users}
    tone, loss = findings.in_short(summary.users)[1], max(user.loss for user in summary.users)
    if tone == "bad" or not summary.is_protected:
        notes.append("out of bounds")
    elif tone == "wait":
        notes.append("not settled" if "not_settled" in reasons else "too short to tell")
    return ", ".join(notes) + f"\nloss up to {percent(loss)}" * (loss > 0)
