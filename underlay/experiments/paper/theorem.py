"""Theorem 1's trade, at λ = 1: a larger V is to lower DOIC's cost, and make it slower to settle."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from basestation.interface import Estimate, over_seeds, with_interval
from underlay.experiments.overall import COST
from underlay.experiments.paper.loads import (
    CASES,
    TIGHT_BOUND,
    Claim,
    over_its_seeds,
    paper_scenario,
)
from underlay.experiments.workers import run_all
from underlay.simulator.runner import simulate
from underlay_core.scenario.schema import Scenario

V_VALUES = (1, 10, 100, 300, 1000, 3000, 10_000)
V_CASES = ("constrained", "unconstrained")
SETTLED = 0.05  # of the bound


class TradeOff(NamedTuple):
    """The cost and the time to settle, for each of V_VALUES."""

    costs: dict[str, list[Estimate]]  # by case
    settling_slots: list[Estimate]


def measure_trade_off(
    slots: int, seed_count: int, workers: int | None, on_done: Callable[[int], None]
) -> TradeOff:
    """Measure DOIC's cost, and the slots that it takes to settle, at each V.

    A binding bound all but fixes the cost, so the unconstrained case is measured too.
    """

    def scenario(case: str, v: int, seed: int, length: int) -> Scenario:
        return paper_scenario({**CASES[case], "policy.V": v, "seed": seed, "slots": length})

    def settling(v: int, seed: int) -> float | None:
        return _settling_slot(scenario("constrained", v, seed, min(slots, 100_000 + 150 * v)))

    numbers = range(1, seed_count + 1)
    keys = itertools.product(V_CASES, V_VALUES, numbers)
    runs = run_all({key: scenario(*key, slots) for key in keys}, workers, on_done)
    costs = {
        case: [
            COST.estimate(over_its_seeds([runs[case, v, seed] for seed in numbers]))
            for v in V_VALUES
        ]
        for case in V_CASES
    }
    times = ([with_interval(settling(v, seed), 0.0) for seed in numbers] for v in V_VALUES)
    return TradeOff(costs, [over_seeds(own, err_alike=False) for own in times])


def _settling_slot(scenario: Scenario) -> float | None:
    """Find the slot from which user 1's running mean delay stays within SETTLED of its bound."""
    packets = simulate(scenario, record=True).packets
    packets = packets[(packets["user"] == 1) & (packets["slot"] >= 0)]
    running = np.cumsum(packets["delay"]) / np.arange(1, len(packets) + 1)
    above = np.flatnonzero(running > TIGHT_BOUND * (1 + SETTLED))
    if len(above) and above[-1] == len(packets) - 1:
        return None
    return float(packets["slot"][above[-1] + 1]) if len(above) else 0.0


def trade_off_claims(trade: TradeOff) -> list[Claim]:
    """Test the two halves of Theorem 1 against what was measured."""
    held, free = (trade.costs[case] for case in V_CASES)
    settled = [(v, e.mean) for v, e in zip(V_VALUES, trade.settling_slots, strict=True) if e.mean]
    times = " and ".join(
        f"{slots:,.0f} slots at V = {v:,}" for v, slots in settled[:1] + settled[-1:]
    )
    return [
        Claim(
            "A larger V lowers the cost (Theorem 1)",
            f"from V = {V_VALUES[0]} to {V_VALUES[-1]:,}: {_span(held)} constrained, "
            f"{_span(free)} unconstrained",
            _falls(held) or _falls(free),
        ),
        Claim(
            "A larger V converges more slowly",
            times or "the runs are too short to tell",
            bool(settled) and settled[-1][1] > settled[0][1],
        ),
    ]


def _span(costs: list[Estimate]) -> str:
    return f"{costs[0].mean or math.nan:.2f} to {costs[-1].mean or math.nan:.2f}"


def _falls(costs: list[Estimate]) -> bool:
    """Tell whether the cost is shown to fall, from the first V to the last."""
    return costs[-1].highest < costs[0].lowest
