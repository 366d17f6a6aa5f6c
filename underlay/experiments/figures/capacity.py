"""The trials of a search for capacity, drawn."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from basestation.interface import Estimate, Summary, UserSummary
from underlay.experiments.figures import style

Runs = list[list[UserSummary]]  # by trial, the users who are judged


def plot(trials: dict[float, Summary], found: float | None) -> Figure:
    """Draw the worst user's delay and loss in each trial, as shares of their bounds.

    The delay of users who have no delay bound is drawn in slots, in a panel of its own.
    """
    factors = sorted(trials)
    runs = [[user for user in trials[factor].users if user.verdict] for factor in factors]
    panels = []
    if any(user.delay_bound or (user.loss and user.loss_bound) for run in runs for user in run):
        panels.append(_draw_shares)
    if any(user.delay_bound is None for user in runs[0]):
        panels.append(_draw_unbounded)

    with style.figure(panels=len(panels), size=(5.2 * len(panels), 3.5)) as row:
        for axes, draw in zip(row, panels, strict=True):
            draw(axes, factors, runs)
            if found is not None:
                axes.axvline(found, color="black", linestyle=":", label=f"capacity, {found:.3g}")
            axes.set(xlabel="factor on all traffic")
            axes.legend()
    return style.whole(axes)


def _draw_shares(axes: Axes, factors: list[float], runs: Runs) -> None:
    delays = [max(_share(u.mean_delay, u.delay_bound) for u in users) for users in runs]
    losses = [max(_share(u.loss, u.loss_bound) for u in users) for users in runs]
    shown = [loss for loss in losses if loss]
    if any(user.delay_bound for user in runs[0]):
        _draw(axes, factors, delays, runs, 0, "mean delay")
        shown += delays
    if any(losses):
        _draw(axes, factors, losses, runs, 1, "loss")
    axes.axhline(1, color="black", linewidth=1)
    axes.set(ylabel="share of its bound, for the worst user")
    style.log_scale_if_wide(axes, "y", shown)


def _draw_unbounded(axes: Axes, factors: list[float], runs: Runs) -> None:
    delays = [
        max((u.mean_delay for u in users if u.mean_delay and not u.delay_bound), default=math.nan)
        for users in runs
    ]
    _draw(axes, factors, delays, runs, 0, "mean delay")
    axes.set(ylabel="slots, for the worst user with no bound")
    style.log_scale_if_wide(axes, "y", [delay for delay in delays if not math.isnan(delay)])


def _draw(
    axes: Axes, factors: list[float], values: list[float], runs: Runs, series: int, name: str
) -> None:
    """Draw a curve whose marker is hollow where a trial's outcome is open."""
    are_decided = [not any(user.is_open for user in users) for users in runs]
    points = [Estimate(value, 0.0, flag) for value, flag in zip(values, are_decided, strict=True)]
    style.curve(axes, factors, points, series, label=name)
    if not all(are_decided):
        axes.set_title("hollow: the trial is open", size=8, loc="left")


def _share(measured: float | None, bound: float | None) -> float:
    return measured / bound if measured and bound else 0.0
