"""Theorem 1's trade: a larger V brings DOIC's cost down, and makes it slower to settle."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from underlay.experiments.estimates import Estimate, cost_of, over_seeds
from underlay.experiments.paper import Claim, paper_scenario
from underlay.experiments.workers import run_all
from underlay.simulator.runner import simulate
from underlay_core.scenario.schema import Scenario

V_VALUES = (1, 3, 10, 30, 100, 300, 1000, 3000, 10_000)
RATE = 1.0
SETTLED = 0.05  # of the bound


class TradeOff(NamedTuple):
    costs: list[Estimate]
    settling_slots: list[Estimate]


def measure_trade_off(
    slots: int, seeds: int, workers: int | None, on_done: Callable[[int], None]
) -> TradeOff:
    def scenario(v: int, seed: int, length: int) -> Scenario:
        changes = {"policy.V": v, "seed": seed, "slots": length, "user.traffic.rate": RATE}
        return paper_scenario(changes)

    numbers = range(1, seeds + 1)
    jobs = {(v, seed): scenario(v, seed, slots) for v in V_VALUES for seed in numbers}
    runs = run_all(jobs, workers, on_done)
    return TradeOff(
        [cost_of([runs[v, seed] for seed in numbers]) for v in V_VALUES],
        [
            over_seeds([_settling_slot(scenario(v, seed, slots)) for seed in numbers])
            for v in V_VALUES
        ],
    )


def _settling_slot(scenario: Scenario) -> float | None:
    """From this slot on, user 1's mean delay since slot 0 stays within SETTLED above its bound."""
    packets = simulate(scenario, record=True).packets
    packets = packets[(packets["user"] == 1) & (packets["slot"] >= 0)]
    running = np.cumsum(packets["delay"]) / np.arange(1, len(packets) + 1)
    above = np.flatnonzero(running > scenario.users[0].delay_bound * (1 + SETTLED))
    if len(above) and above[-1] == len(packets) - 1:
        return None
    return float(packets["slot"][above[-1] + 1]) if len(above) else 0.0


def trade_off_claims(trade: TradeOff) -> list[Claim]:
    first, last = (estimate.mean or math.nan for estimate in (trade.costs[0], trade.costs[-1]))
    settled = [(v, e.mean) for v, e in zip(V_VALUES, trade.settling_slots, strict=True) if e.mean]
    times = " and ".join(
        f"{slots:,.0f} slots at V = {v:,}" for v, slots in settled[:1] + settled[-1:]
    )
    return [
        Claim(
            "A larger V lowers the cost (Theorem 1)",
            f"{first:.3f} at V = {V_VALUES[0]}, {last:.3f} at V = {V_VALUES[-1]:,}",
            last < first,
        ),
        Claim(
            "A larger V converges more slowly",
            times or "the runs are too short to tell",
            bool(settled) and settled[-1][1] > settled[0][1],
        ),
    ]
