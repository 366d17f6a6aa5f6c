"""The paper's two result figures and one for its theorem, each as PNG, PDF and CSV."""

from contextlib import AbstractContextManager
from pathlib import Path

from matplotlib.axes import Axes

from basestation.interface import Estimate
from underlay.experiments.figures import style
from underlay.experiments.paper.loads import CASES, RATES, TIGHT_BOUND, LoadCurves
from underlay.experiments.paper.theorem import SETTLED, V_VALUES, TradeOff
from underlay.experiments.tidy import write_csv

_RATE_AXIS = "arrival rate λ of each user (packets per slot)"
_DASHED = {"linestyle": "--"}


def draw_delays(curves: LoadCurves, folder: Path) -> None:
    """Write the figure of each user's mean delay against the arrival rate."""
    rows = []
    with _figure(folder, "delay") as [axes]:
        for user in (0, 1):
            for case in ("constrained", "unconstrained"):
                delays, look = curves.delay(case, user), _DASHED if case == "unconstrained" else {}
                style.curve(axes, RATES, delays, user, label=f"SU {user + 1}, {case}", **look)
                rows += [
                    {
                        "case": case,
                        "rate": rate,
                        "user": user + 1,
                        "mean_delay": one.mean,
                        "ci95": one.ci95,
                    }
                    for rate, one in zip(RATES, delays, strict=True)
                ]
        axes.axhline(TIGHT_BOUND, color="black", linewidth=0.7, linestyle=":", zorder=1)
        axes.text(RATES[0], TIGHT_BOUND + 0.04, f"SU 1's bound, {TIGHT_BOUND}", size=8)
        axes.set(xlabel=_RATE_AXIS, ylabel="mean delay (slots)", xticks=RATES, ylim=(0, None))
        axes.legend(loc="upper left", handlelength=3)
    write_csv(folder / "delay.csv", rows)


def draw_costs(curves: LoadCurves, folder: Path) -> None:
    """Write the figure of each case's cost against the arrival rate."""
    rows = []
    with _figure(folder, "cost") as [axes]:
        for case in CASES:
            is_free, is_imperfect = "unconstrained" in case, "imperfect" in case
            knowledge = "10% error" if is_imperfect else "perfect estimates"
            label = f"{knowledge}, {'unconstrained' if is_free else 'constrained'}"
            costs = curves.cost(case)
            style.curve(axes, RATES, costs, is_imperfect, label=label, **_DASHED if is_free else {})
            rows += [
                {"case": case, "rate": rate, "cost": one.mean, "ci95": one.ci95}
                for rate, one in zip(RATES, costs, strict=True)
            ]
        axes.set(
            xlabel=_RATE_AXIS, ylabel="cost, Σ (mean delay)² / 2", xticks=RATES, ylim=(0, None)
        )
        axes.legend(loc="upper left", handlelength=3)
    write_csv(folder / "cost.csv", rows)


def draw_trade_off(trade: TradeOff, folder: Path) -> None:
    """Write the figure of the cost, and of the time to settle, against V."""
    rows = []
    with _figure(folder, "theorem", panels=2, size=(7.4, 3.2)) as (costs, times):
        for case, estimates in trade.costs.items():
            look = _DASHED if case == "unconstrained" else {}
            style.curve(costs, V_VALUES, estimates, 0, label=case, **look)
            rows += _rows_by_v("cost", case, estimates)
        style.curve(times, V_VALUES, trade.settling_slots, 1)
        rows += _rows_by_v("settling_slots", "constrained", trade.settling_slots)
        costs.set(xlabel="V", ylabel="cost at λ = 1")
        costs.legend(handlelength=3)
        times.set(
            xlabel="V",
            ylabel=f"slots until SU 1's mean delay\nis within {SETTLED:.0%} of its bound",
        )
        for axes in (costs, times):
            style.log_scale(axes, "x")
        if any(time.mean is None for time in trade.settling_slots):
            times.set_xlim(costs.get_xlim())
            times.set_title("no point: not settled within the run", size=9, loc="left")
        style.log_scale_if_wide(times, "y", [time.mean for time in trade.settling_slots])
    write_csv(folder / "theorem.csv", rows)


def _rows_by_v(quantity: str, case: str, estimates: list[Estimate]) -> list[dict[str, object]]:
    return [
        {"quantity": quantity, "case": case, "V": v, "mean": one.mean, "ci95": one.ci95}
        for v, one in zip(V_VALUES, estimates, strict=True)
    ]


def _figure(
    folder: Path, name: str, panels: int = 1, size: tuple[float, float] = (5, 3.4)
) -> AbstractContextManager[list[Axes]]:
    return style.figure(folder / f"{name}.png", folder / f"{name}.pdf", panels=panels, size=size)
