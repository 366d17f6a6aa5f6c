"""A comparison of policies, drawn."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from basestation.interface import Summary, UserSummary, findings, measures
from underlay.experiments import overall
from underlay.experiments.figures import style
from underlay_core.program.wording import percent, printable

_MET, _MISSED, _OPEN = style.COLOURS[0], style.COLOURS[1], style.COLOURS[7]
_COLOURS = {"kept": _MET, "open": _OPEN, "missed": _MISSED}
_USERS_NAMED = 4
_OF_A_USER = {overall.GEOMETRIC_MEAN: measures.THROUGHPUT, overall.AVERAGE_AGE: measures.AGE}
_NOTE: dict[str, Any] = {"size": 8, "loc": "left"}
_DOT: dict[str, Any] = {"ms": 6, "alpha": 0.7, "markeredgewidth": 0, "clip_on": False}
_LABEL: dict[str, Any] = {"textcoords": "offset points", "size": 7, "ha": "right", "va": "center"}


def plot(summaries: list[Summary], bound: float | None) -> Figure:
    """Draw a row for each policy: first what they are ranked by, and then what else matters."""
    first, goal = summaries[0], overall.goal_of(summaries[0])
    further = []
    if goal is overall.GEOMETRIC_MEAN and first.fairness_matters:
        further = [overall.TOTAL, overall.FAIRNESS]
    has_delays = goal is overall.COST or any(user.delay_bound for user in first.users)
    count = 1 + len(further) + has_delays
    size = (3 + 3 * count, 1.5 + 0.45 * len(summaries))
    with style.figure(panels=count, size=size) as panels:
        if goal is overall.COST:
            _plot_costs(panels[0], summaries, bound)
        else:
            _plot_goal(panels[0], summaries, goal)
        for axes, measure in zip(panels[1:], further, strict=False):
            _plot_bars(axes, summaries, measure)
        if has_delays:
            _plot_delays(panels[-1], summaries)

        rows = range(len(summaries))
        panels[0].set_yticks(rows, [printable(summary.policy) for summary in summaries])
        if goal is not overall.COST:
            panels[0].tick_params(axis="y", pad=9)  # room for the number of a user at 0
        for axes in panels[1:]:
            axes.set_yticks([row + 0.5 for row in rows], [""] * len(rows))  # lines between the rows
        for axes in panels:
            axes.set_ylim(len(summaries) - 0.5, -0.5)
    return style.whole(panels[0])


def _plot_costs(axes: Axes, summaries: list[Summary], bound: float | None) -> None:
    # An overloaded run's cost only measures how long it was.
    values = [0.0 if s.overloaded else s.cost or 0.0 for s in summaries]
    widths = [summary.cost_ci95 or 0.0 for summary in summaries]
    axes.barh(range(len(values)), values, 0.6, xerr=widths, color=list(map(_colour, summaries)))
    _write_beside(axes, list(map(_caption, summaries)))
    axes.set_xlabel("cost")
    style.log_scale_if_wide(axes, "x", [value for value in values if value])
    if bound is not None:
        axes.axvline(bound, color="black", linestyle=":", linewidth=1)
        axes.set_title(f"dotted: the least cost of any scheduler, {bound:.3f}", **_NOTE)


def _plot_goal(axes: Axes, summaries: list[Summary], goal: overall.Overall) -> None:
    """Draw a mean over some users as a bar, and each one's own value as a dot."""
    _plot_bars(axes, summaries, goal)
    own = _OF_A_USER[goal].in_units_of(summaries[0].users[0])
    axes.set_xlabel(style.axis_label(own.name, goal.unit_for(summaries[0])))
    key = []
    if goal.matters(summaries[0]):
        for row, summary in enumerate(summaries):
            _plot_users(axes, row, goal.whom(summary), own.of, "black")
        key.append(f"bar: the {goal.name}; a dot for each user")
    if any(_colour(summary) != _MET for summary in summaries):
        key.append("orange: missed; grey: open")
    axes.set_title("\n".join(key), **_NOTE)
    if goal is overall.AVERAGE_AGE:  # a starved user's age grows with the run
        ages = [own.of(user) for summary in summaries for user in goal.whom(summary)]
        style.log_scale_if_wide(axes, "x", ages)


def _plot_bars(axes: Axes, summaries: list[Summary], measure: overall.Overall) -> None:
    """Draw a measure of all users together, with its interval."""
    found = [measure.estimate(summary) for summary in summaries]
    values, widths = [one.mean or 0.0 for one in found], [one.ci95 or 0.0 for one in found]
    colours = list(map(_colour, summaries))
    axes.barh(range(len(found)), values, 0.6, xerr=widths, color=colours, alpha=0.6)
    _write_beside(axes, ["none" if one.mean is None else _short(one.mean) for one in found])
    axes.set_xlabel(style.axis_label(measure.name, measure.unit_for(summaries[0])))
    axes.locator_params(axis="x", nbins=4)  # the panel is narrow, and kbit/s have many digits


def _plot_delays(axes: Axes, summaries: list[Summary]) -> None:
    """Draw each user's delay as a share of its bound, or as it is if nobody has a bound."""
    users = summaries[0].users
    delay = measures.DELAY.in_units_of(users[0])
    has_bounds = any(user.delay_bound for user in users)
    for row, summary in enumerate(summaries):
        _plot_users(axes, row, summary.users, _share_of_bound if has_bounds else delay.of)
    axes.set_xlabel(style.axis_label("mean delay", delay.unit))
    if has_bounds:
        axes.axvline(1, color="black", linewidth=1)
        axes.set_xlabel("mean delay / delay bound")
    key = "a dot for each user"
    if any(user.verdict for user in users):
        key += "; grey: open; ▶ overloaded\norange: a delay or loss bound is missed"
    axes.set_title(key, **_NOTE)
    if axes.get_xlim()[1] > (8 if has_bounds else 200):
        style.log_scale(axes, "x")
    else:
        axes.set_xlim(left=0)


def _share_of_bound(user: UserSummary) -> float | None:
    if user.mean_delay and user.delay_bound:
        return user.mean_delay / user.delay_bound
    return None


def _plot_users(
    axes: Axes,
    row: int,
    users: list[UserSummary],
    value_of: Callable[[UserSummary], float | None],
    colour: str | None = None,
) -> None:
    """Draw a dot for each user in a policy's row. A few users each get a height and a number.

    Without a `colour`, a dot has that of its user's verdict.
    """
    is_named = len(users) <= _USERS_NAMED
    for index, user in enumerate(users):
        if user.overloaded:  # its delay has no end, so an arrow stands at the panel's edge
            x, marker, frame = 1.0, ">", axes.get_yaxis_transform()
        elif (value := value_of(user)) is not None:
            x, marker, frame = value, "o", axes.transData
        else:
            continue
        height = float(row)
        if is_named:
            height += 0.22 * (index - (len(users) - 1) / 2)
            axes.annotate(str(user.id), (x, height), (-4, 0), xycoords=frame, **_LABEL)
        axes.plot(x, height, marker, transform=frame, color=colour or _colour_of(user), **_DOT)


def _write_beside(axes: Axes, texts: list[str]) -> None:
    """Write a text to the right of each row. As labels of an axis, they are given room."""
    captions = axes.secondary_yaxis("right")
    captions.set_yticks(range(len(texts)), texts)
    captions.tick_params(length=0)
    captions.spines["right"].set_visible(False)


def _colour(summary: Summary) -> str:
    return _COLOURS[findings.standing(summary)]


def _colour_of(user: UserSummary) -> str:
    if user.is_open:
        return _OPEN
    return _MISSED if user.verdict == "missed" else _MET


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def _caption(summary: Summary) -> str:
    if summary.overloaded or summary.cost is None:
        return "overloaded" if summary.overloaded else "no cost"
    caption, loss = _short(summary.cost), max(user.loss or 0.0 for user in summary.users)
    if not summary.within_limits:
        caption += f", {summary.outcome if summary.is_protected else 'not protected'}"
    return f"{caption}\nloss up to {percent(loss)}" if loss else caption
