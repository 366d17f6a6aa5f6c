"""How often a verdict is wrong: one user, with its bound set off its true mean delay."""

from typing import Any

import numpy as np
from msgspec.structs import replace

import underlay
from underlay.results.seeds import pooled
from underlay.simulator.runner import summarise

SEEDS = 200
LENGTHS = (500, 900, 2000, 6000, 20_000, 60_000)
_STEADY = {"model": "constant", "mean": 1}


def _queue(traffic: dict[str, Any], doppler_hz: float | None = None) -> underlay.Scenario:
    """Without fading, a slot carries one packet."""
    direct = {"model": "rayleigh", "mean": 1, "doppler_hz": doppler_hz} if doppler_hz else _STEADY
    user = {"delay_bound": 1, "traffic": traffic, "direct": direct, "interference": _STEADY}
    radio = {"packets_per_nat": 4 if doppler_hz else 1}
    return underlay.build_scenario({"radio": radio, "user": [user]})


def _long_run_mean(scenario: underlay.Scenario) -> float:
    runs = (replace(scenario, slots=4_000_000, warmup=20_000, seed=9000 + n) for n in range(4))
    return float(np.mean([summarise(run).users[0].mean_delay or np.nan for run in runs]))


def _families() -> dict[str, list[tuple[underlay.Scenario, float]]]:
    loads = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.97, 0.98)
    bursts = ((0.5, 10, 10), (0.3, 20, 80), (0.7, 200, 100), (0.2, 100, 900), (0.8, 20, 5))
    fades = ((1, 10), (1, 1), (3, 1), (4, 5), (2, 0.1), (0.3, 0.3))
    on_off = [
        _queue({"model": "on-off", "rate": rate, "mean_on": on, "mean_off": off})
        for rate, on, off in bursts
    ]
    doppler = [_queue({"model": "poisson", "rate": rate}, hertz) for rate, hertz in fades]
    return {
        "M/D/1": [
            (_queue({"model": "poisson", "rate": load}), 0.5 + load / (2 * (1 - load)))
            for load in loads
        ],
        "on-off": [(scenario, _long_run_mean(scenario)) for scenario in on_off],
        "Doppler": [(scenario, _long_run_mean(scenario)) for scenario in doppler],
    }


def _runs(scenario: underlay.Scenario, slots: int, bound: float) -> list[underlay.Summary]:
    made = underlay.change_scenario(scenario, {"slots": slots, "user.delay_bound": bound})
    return [summarise(replace(made, seed=seed)) for seed in range(SEEDS)]


def main() -> None:
    for name, cases in _families().items():
        met, missed, swept, covered = [], [], [], []
        for scenario, mean in cases:
            for slots in LENGTHS:
                tight, loose = (_runs(scenario, slots, mean * share) for share in (3 / 4, 4 / 3))
                met.append(np.mean([run.users[0].verdict == "met" for run in tight]))
                missed.append(np.mean([run.users[0].verdict == "missed" for run in loose]))
                fours = (tight[first : first + 4] for first in range(0, SEEDS, 4))
                swept.append(np.mean([pooled(runs, 0).verdict == "met" for runs in fours]))
                covered += [
                    abs((user.mean_delay or 0) - mean) <= (user.delay_ci95 or 0)
                    for user in (run.users[0] for run in tight)
                    if user.delay_ci_reliable
                ]
        for what, rates in (("met", met), ("met in a sweep", swept), ("missed", missed)):
            print(f"{name}, wrongly {what}: {np.mean(rates):.2%}, at worst {max(rates):.1%}")
        print(f"{name}, reliable intervals that hold the mean: {np.mean(covered):.1%}", flush=True)
    easy = _runs(_queue({"model": "poisson", "rate": 0.6}), 100_000, 1.6)
    print(f"the easy case, met: {np.mean([run.users[0].verdict == 'met' for run in easy]):.1%}")
