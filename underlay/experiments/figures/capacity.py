"""The trials of a search for capacity, drawn."""

from matplotlib.figure import Figure

from basestation.interface import Summary
from underlay.experiments.figures import style


def plot(trials: dict[float, Summary], found: float | None) -> Figure:
    """Draw the worst user's delay and loss in each trial, as shares of their bounds."""
    factors = sorted(trials)
    runs = [trials[factor].users for factor in factors]
    delays = [max((u.mean_delay or 0) / u.delay_bound for u in users) for users in runs]
    losses = [max(u.loss / u.loss_bound if u.loss_bound else 0 for u in users) for users in runs]
    with style.figure() as [axes]:
        axes.plot(factors, delays, "o-", color=style.COLOURS[0], label="mean delay")
        if any(losses):
            axes.plot(factors, losses, "s-", color=style.COLOURS[1], label="loss")
        axes.axhline(1, color="black", linewidth=1)
        if found is not None:
            axes.axvline(found, color="black", linestyle=":", label=f"capacity, {found:.3g}")
        axes.set(xlabel="factor on all traffic", ylabel="share of its bound, for the worst user")
        style.log_scale_if_wide(axes, "y", delays + [loss for loss in losses if loss])
        axes.legend()
    return style.whole(axes)
