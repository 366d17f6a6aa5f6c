"""A sweep's cost and delays, drawn."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from basestation.interface import measures
from underlay.experiments.figures import style
from underlay.experiments.sweep import PointResult
from underlay.results import seeds
from underlay_core.program.wording import printable

_LEGEND_ENTRIES = 16


def plot(results: list[PointResult]) -> Figure:
    """Draw cost and delays along the first key that is a number. Other keys each get a curve."""
    keys = list(results[0].point)
    numeric = [key for key in keys if all(_is_number(result.point[key]) for result in results)]
    along = (numeric or keys)[0]
    curves: dict[str, list[PointResult]] = {}
    for result in sorted(results, key=lambda result: result.point[along]) if numeric else results:
        others = (f"{key} = {value}" for key, value in result.point.items() if key != along)
        curves.setdefault(printable(", ".join(others)), []).append(result)

    summaries = (run for result in results for run in result.runs)
    unit = next((run.delay_unit[0] for run in summaries), "slots")
    with style.figure(panels=2, size=(9.5, 3.8)) as (costs, delays):
        for series, (name, points) in enumerate(curves.items()):
            x = [point.point[along] if numeric else str(point.point[along]) for point in points]
            look = {} if numeric else {"linestyle": "none"}
            y = [seeds.cost_of(point.runs) for point in points]
            style.curve(costs, x, y, series, label=name, marker="D", **look)
            _plot_delays(delays, x, points, series if name else None, look)
        costs.set(xlabel=along, ylabel="cost")
        delays.set(xlabel=along, ylabel=f"mean delay ({unit})")
        known = [cost for one in results if (cost := seeds.cost_of(one.runs).mean) is not None]
        style.log_scale_if_wide(costs, "y", known)
        means = [user.mean_delay for result in results for user in result.users]
        style.log_scale_if_wide(delays, "y", means)
        for axes in (costs, delays):
            if axes.get_ylim()[0] < 0 and not (axes is costs and any(one < 0 for one in known)):
                axes.set_ylim(bottom=0)  # the interval of a few seeds may reach far below it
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
    """Draw each user's delay. Among several curves, a colour is a curve and a marker a user."""
    for user in range(max(len(point.users) for point in points)):
        y = [_delay(point, user) for point in points]
        own = {
            "marker": style.MARKERS[user % len(style.MARKERS)],
            "linestyle": "-" if series is None else ("-", "--", ":", "-.")[user % 4],
            "label": None if series else f"user {user + 1}",
        }
        style.curve(axes, x, y, user if series is None else series, **own | look)


def _delay(point: PointResult, user: int) -> seeds.Estimate:
    """Give a user's delay at this point, in the scenario's own unit."""
    if user >= len(point.users):
        return seeds.Estimate(None, None)
    own = point.users[user]
    return seeds.Estimate(*(getattr(own, key) for key in measures.DELAY.in_units_of(own).keys))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
