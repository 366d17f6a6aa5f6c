"""A comparison of policies, drawn."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from basestation.interface import Summary, UserSummary, findings
from underlay.experiments.figures import style
from underlay_core.program.terminal import percent
from underlay_core.program.wording import printable

_MET, _MISSED, _OPEN = style.COLOURS[0], style.COLOURS[1], style.COLOURS[7]
_COLOURS = {"good": _MET, "edge": _MET, "bad": _MISSED, "wait": _OPEN, "none": _OPEN}
_USERS_NAMED = 4
_NOTE: dict[str, Any] = {"size": 8, "loc": "left"}
_DOT: dict[str, Any] = {"ms": 6, "alpha": 0.7, "markeredgewidth": 0, "clip_on": False}
_LABEL: dict[str, Any] = {"textcoords": "offset points", "size": 7, "ha": "right", "va": "center"}


def plot(summaries: list[Summary], bound: float | None) -> Figure:
    """Draw each policy's cost, and beside it each user's delay as a share of its bound."""
    rows = range(len(summaries))
    size = (9, 1.5 + 0.45 * len(summaries))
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
            _plot_users(delays, row, summary.users)
        delays.axvline(1, color="black", linewidth=1)
        delays.set(xlabel="mean delay / delay bound", ylim=costs.get_ylim())
        delays.set_yticks([row + 0.5 for row in rows], [""] * len(rows))  # lines between the rows
        delays.set_title(
            "a dot for each user; grey: not decided; ▶ overloaded\n"
            "orange: a delay or loss bound is missed",
            **_NOTE,
        )
        if delays.get_xlim()[1] > 8:
            style.log_scale(delays, "x")
        else:
            delays.set_xlim(left=0)
    return style.whole(costs)


def _plot_users(axes: Axes, row: int, users: list[UserSummary]) -> None:
    """Draw a dot for each user in a policy's row. A few users each get a height and a number."""
    is_named = len(users) <= _USERS_NAMED
    for user in users:
        if user.overloaded:  # its delay has no end, so an arrow stands at the panel's edge
            share, marker, frame = 1.0, ">", axes.get_yaxis_transform()
        elif user.mean_delay:
            share, marker, frame = user.mean_delay / user.delay_bound, "o", axes.transData
        else:
            continue
        height = float(row)
        if is_named:
            height += 0.22 * (user.id - (len(users) + 1) / 2)
            axes.annotate(str(user.id), (share, height), (-4, 0), xycoords=frame, **_LABEL)
        colour = _COLOURS[findings.tone_of(user)]
        axes.plot(share, height, marker, transform=frame, color=colour, **_DOT)


def _caption(summary: Summary) -> str:
    if summary.overloaded or summary.cost is None:
        return "overloaded" if summary.overloaded else "no cost"
    notes = [f"{summary.cost:,.0f}" if summary.cost >= 1000 else f"{summary.cost:.4g}"]
    reasons = {user.reason for user in summary.users}
    tone, loss = findings.in_short(summary.users)[1], max(user.loss for user in summary.users)
    if not summary.is_protected:
        notes.append("not protected")
    elif tone == "bad":
        notes.append("out of bounds")
    elif tone == "wait":
        notes.append("not settled" if "not_settled" in reasons else "too short to tell")
    caption = ", ".join(notes)
    return f"{caption}\nloss up to {percent(loss)}" if loss else caption
