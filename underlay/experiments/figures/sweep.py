"""A sweep's cost and delays, drawn."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from basestation.interface import seeds
from underlay.experiments.figures import style
from underlay.experiments.sweep import PointResult
from underlay_core.program.wording import printable

_LEGEND_ENTRIES = 16


def plot(results: list[PointResult]) -> Figure:
    """Along the first key that is a number. The other keys each get a curve."""
    keys = list(results[0].point)
    numeric = [key for key in keys if all(_is_number(result.point[key]) for result in results)]
    along = (numeric or keys)[0]
    curves: dict[str, list[PointResult]] = {}
    for result in sorted(results, key=lambda result: result.point[along]) if numeric else results:
        others = (f"{key} = {value}" for key, value in result.point.items() if key != along)
        curves.setdefault(printable(", ".join(others)), []).append(result)

    with style.figure(panels=2, size=(9.5, 3.8)) as (costs, delays):
        for series, (name, points) in enumerate(curves.items()):
            x = [point.point[along] if numeric else str(point.point[along]) for point in points]
            look = {} if numeric else {"linestyle": "none"}
            y = [seeds.cost_of(point.runs) for point in points]
            style.curve(costs, x, y, series, label=name, marker="D", **look)
            _plot_delays(delays, x, points, series if name else None, look)
        costs.set(xlabel=along, ylabel="cost")
        delays.set(xlabel=along, ylabel="mean delay (slots)")
        style.log_scale_if_wide(costs, "y", [seeds.cost_of(result.runs).mean for result in results])
        means = [
            seeds.delay_of(result.runs, user).mean for result in results for user in result.users
        ]
        style.log_scale_if_wide(delays, "y", means)
        for axes in (costs, delays):
            if numeric:
                style.log_scale_if_wide(axes, "x", [result.point[along] for result in results])
            else:
                axes.tick_params(axis="x", labelrotation=20)
            if 1 < len(axes.get_legend_handles_labels()[1]) <= _LEGEND_ENTRIES:
                axes.legend()
    return style.whole(costs)


def _plot_delays(
    axes: Axes, x: list[Any], points: list[PointResult], series: int | None, look: dict[str, Any]
) -> None:
    """Among several curves, the colour says which curve and the marker which user."""
    for user in max((point.users for point in points), key=len):
        y = [
            seeds.delay_of(p.runs, user) if user in p.users else seeds.Estimate(None, None)
            for p in points
        ]
        own = {
            "marker": style.MARKERS[user % len(style.MARKERS)],
            "linestyle": "-" if series is None else ("-", "--", ":", "-.")[user % 4],
            "label": None if series else f"user {user + 1}",
        }
        style.curve(axes, x, y, user if series is None else series, **own | look)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
