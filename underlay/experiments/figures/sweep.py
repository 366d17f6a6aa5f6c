"""A sweep's measures, drawn."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from basestation.interface import Estimate, findings, measures, with_interval
from underlay.experiments import overall
from underlay.experiments.figures import style
from underlay.experiments.grid import PointResult, runs_of
from underlay_core.program.wording import printable

_LEGEND_ENTRIES = 16
_PANELS_IN_A_ROW = 3
_ROWS_OF_OUTCOMES = 6  # that get their full height
_MARKS = {"kept": ("o", "#009E73"), "open": ("^", "#E69F00"), "missed": ("X", "#C92A2A")}
# A table's heading must be short, but an axis has room.
_NAMES = {
    measures.DELAY.key: "mean delay",
    measures.P99.key: "99th percentile of the delay",
    measures.AGE.key: "mean age of information",
}
_UNITS = {measures.THROUGHPUT.key: overall.TOTAL.unit, measures.LOSS.key: "share of the arrivals"}


class _Curve(NamedTuple):
    """The points that differ only in the key along the x axis."""

    name: str
    x: list[Any]
    points: list[PointResult]
    look: dict[str, Any]


def plot(results: list[PointResult], asked: Sequence[overall.Plottable] = ()) -> Figure:
    """Draw a panel for each measure, along the first key that is a number.

    Other keys each get a curve. Unless some are asked for, the measures are those that matter.
    """
    keys = list(results[0].point)
    numeric = [key for key in keys if all(_is_number(result.point[key]) for result in results)]
    along = (numeric or keys)[0]
    curves = _curves(results, along, bool(numeric))

    wanted = overall.plotted(runs_of(results), asked)
    rows = math.ceil(len(wanted) / _PANELS_IN_A_ROW)
    size = (4.75 * math.ceil(len(wanted) / rows), 3.8 * rows)
    with style.figure(panels=len(wanted), rows=rows, size=size) as panels:
        if not any(isinstance(measure, overall.Overall) for measure in wanted):
            _name_colours(panels[0], curves)
        for axes, measure in zip(panels, wanted, strict=True):
            if isinstance(measure, overall.Overall):
                _plot_overall(axes, measure, curves)
            else:
                _plot_users(axes, measure, curves)
            _label_x(axes, along, [result.point[along] for result in results])
            if 1 < len(axes.get_legend_handles_labels()[1]) <= _LEGEND_ENTRIES:
                axes.legend()
        if any(run.has_bounds or not run.is_protected for run in runs_of(results)):
            for axes in panels:
                _plot_outcomes(axes, curves)
    return style.whole(panels[0])


def _curves(results: list[PointResult], along: str, is_numeric: bool) -> list[_Curve]:
    """Group the points by their other keys. Only points along a number are joined by a line."""
    look = {"linestyle": "none"}
    if is_numeric:
        results, look = sorted(results, key=lambda result: result.point[along]), {}
    curves: dict[str, _Curve] = {}
    for result in results:
        others = (f"{key} = {value}" for key, value in result.point.items() if key != along)
        name = printable(", ".join(others))
        curve = curves.setdefault(name, _Curve(name, [], [], look))
        curve.x.append(result.point[along] if is_numeric else str(result.point[along]))
        curve.points.append(result)
    return list(curves.values())


def _name_colours(axes: Axes, curves: list[_Curve]) -> None:
    """Put each curve's colour in the legend, where no panel has one line for each curve."""
    for curve, colour in zip(curves, itertools.cycle(style.COLOURS)):
        if curve.name:
            axes.add_line(Line2D([], [], color=colour, label=curve.name))


def _plot_overall(axes: Axes, measure: overall.Overall, curves: list[_Curve]) -> None:
    """Draw a measure of all users together."""
    drawn = []
    for series, curve in enumerate(curves):
        y = [measure.estimate(point.summary) for point in curve.points]
        style.curve(axes, curve.x, y, series, label=curve.name, marker="D", **curve.look)
        drawn += y
    runs = [run for curve in curves for run in runs_of(curve.points)]
    axes.set_ylabel(style.axis_label(measure.name, measure.unit_for(runs[0]) if runs else ""))
    _scale_y(axes, measure, drawn)


def _plot_users(axes: Axes, measure: measures.Measure, curves: list[_Curve]) -> None:
    """Draw each user's measure. Among several curves, a colour is a curve and a marker a user."""
    runs = [run for curve in curves for run in runs_of(curve.points)]
    twin = measure.in_units_of(runs[0].users[0]) if runs else measure
    most = max((len(run.users) for run in runs), default=0)
    drawn, named = [], set()
    for series, curve in enumerate(curves):
        for user in range(most):
            y = [_estimate(twin, point, user) for point in curve.points]
            if all(one.mean is None for one in y):  # as is a full buffer's delay
                continue
            look = {"marker": style.MARKERS[user % len(style.MARKERS)], "linestyle": "-"}
            if curve.name:
                look["linestyle"] = ("-", "--", ":", "-.")[user % 4]
            if most > 1 and user not in named:
                named.add(user)
                look["label"] = f"user {user + 1}"
            style.curve(axes, curve.x, y, series if curve.name else user, **look | curve.look)
            drawn += y
    unit = twin.unit or _UNITS.get(measure.key, "")
    if measure.pool == "sum":
        unit = "sum over the seeds"
    axes.set_ylabel(style.axis_label(_NAMES.get(measure.key, measure.name), unit))
    _scale_y(axes, twin if unit == "dBm" else measure, drawn)


def _estimate(measure: measures.Measure, point: PointResult, user: int) -> Estimate:
    if point.summary is None or user >= len(point.summary.users):
        return Estimate()
    found = measure.estimate(point.summary.users[user])
    return found if measure.interval else with_interval(found.mean, 0.0)  # it has none to distrust


def _plot_outcomes(axes: Axes, curves: list[_Curve]) -> None:
    """Draw each point's outcome under a panel, in a row for each curve."""
    height = 0.06 * min(len(curves), _ROWS_OF_OUTCOMES) + 0.02
    strip = axes.inset_axes((0, -height - 0.02, 1, height), sharex=axes)
    for outcome, (marker, colour) in _MARKS.items():
        places = [
            (x, row)
            for row, curve in enumerate(curves)
            for x, point in zip(curve.x, curve.points, strict=True)
            if point.summary and findings.standing(point.summary) == outcome
        ]
        if places:
            x, rows = zip(*places, strict=True)
            strip.plot(x, rows, linestyle="none", marker=marker, ms=7, color=colour, label=outcome)
    strip.set_yticks(range(len(curves)), ["■" if curve.name else "bounds" for curve in curves])
    for label, curve, colour in zip(
        strip.get_yticklabels(), curves, itertools.cycle(style.COLOURS)
    ):
        label.set_color(colour if curve.name else "black")
    strip.set(ylim=(len(curves) - 0.5, -0.5), xlabel=axes.get_xlabel())
    strip.tick_params(axis="y", length=0)
    strip.tick_params(axis="x", labelrotation=axes.get_xticklabels()[0].get_rotation())
    strip.grid(False)
    strip.legend(loc="upper right", bbox_to_anchor=(1, 0), borderaxespad=4.4, ncols=3)
    axes.set_xlabel("")
    axes.tick_params(labelbottom=False)


def _scale_y(axes: Axes, measure: overall.Plottable, drawn: list[Estimate]) -> None:
    """Choose the y axis. It starts at 0 where a flat curve would else show only its noise."""
    means = [one.mean for one in drawn if one.mean is not None]
    if not means:
        axes.text(0.5, 0.5, "no point has a value", ha="center", transform=axes.transAxes)
    if not means or measure.unit == "dBm" or min(means) < 0:
        return
    style.log_scale_if_wide(axes, "y", means)
    bottom, top = axes.get_ylim()
    if axes.get_yscale() == "linear" and measure not in (overall.COST, measures.DELAY):
        axes.set_ylim(0, max(top, 1.05 * max(means)))
    elif bottom < 0:
        axes.set_ylim(bottom=0)  # the interval of a few seeds may reach far below it


def _label_x(axes: Axes, key: str, values: list[Any]) -> None:
    axes.set_xlabel(key)
    if not all(map(_is_number, values)):
        axes.tick_params(axis="x", labelrotation=20)
        return
    if all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    style.log_scale_if_wide(axes, "x", values)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
