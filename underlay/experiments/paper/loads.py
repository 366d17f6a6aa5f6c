"""The paper's experiments, and its claims beside what they give here."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass
from math import nan
from typing import Any, NamedTuple

from basestation.interface import Estimate, Summary, measures, pooled
from underlay.experiments.overall import COST
from underlay.experiments.workers import run_all
from underlay_core.scenario.loading import bundled_scenarios, load_scenario
from underlay_core.scenario.schema import Scenario

RATES = [round(0.1 * step, 1) for step in range(1, 11)]
TIGHT_BOUND, LOOSE_BOUND = 1.25, 3.0
CASES: dict[str, dict[str, Any]] = {
    "unconstrained": {"user.1.delay_bound": LOOSE_BOUND},
    "constrained": {},
    "imperfect": {"csi.error": 0.1},
    "imperfect unconstrained": {"user.1.delay_bound": LOOSE_BOUND, "csi.error": 0.1},
}


class Claim(NamedTuple):
    """Something that the paper says, what was measured here, and whether the two agree."""

    claim: str
    measured: str
    holds: bool


def paper_scenario(changes: dict[str, Any]) -> Scenario:
    """Load the bundled scenario, even if a file named `paper` lies in the working folder."""
    return load_scenario(bundled_scenarios()["paper"], changes)


@dataclass
class LoadCurves:
    """The runs of each case at each arrival rate, one for each seed."""

    runs: dict[tuple[str, float], list[Summary]]

    def cost(self, case: str) -> list[Estimate]:
        return [COST.estimate(over_its_seeds(self.runs[case, rate])) for rate in RATES]

    def delay(self, case: str, user: int) -> list[Estimate]:
        points = (over_its_seeds(self.runs[case, rate]) for rate in RATES)
        return [measures.DELAY.estimate(point.users[user]) for point in points]

    def change(self, case: str, base: str) -> list[float]:
        """Work out by how many per cent a case costs more than another, seed by seed."""
        pairs = (zip(self.runs[case, r], self.runs[base, r], strict=True) for r in RATES)
        return [
            statistics.fmean(100 * ((a.cost or nan) / (b.cost or nan) - 1) for a, b in pair)
            for pair in pairs
        ]


def over_its_seeds(runs: list[Summary]) -> Summary:
    """Pool the runs of one of the paper's cases."""
    return pooled(runs, paper_scenario({}))


def measure_loads(
    slots: int, seeds: int, workers: int | None, on_done: Callable[[int], None]
) -> LoadCurves:
    """Simulate each of the paper's cases at each arrival rate, with seeds from 1."""
    jobs = {
        (case, rate, seed): paper_scenario(
            {**changes, "user.traffic.rate": rate, "seed": seed, "slots": slots}
        )
        for case, changes in CASES.items()
        for rate in RATES
        for seed in range(1, seeds + 1)
    }
    runs: dict[tuple[str, float], list[Summary]] = {}
    for (case, rate, _), summary in run_all(jobs, workers, on_done).items():
        runs.setdefault((case, rate), []).append(summary)
    return LoadCurves(runs)


def load_claims(curves: LoadCurves) -> list[Claim]:
    """Test what the paper says of its two figures against these runs."""
    free = [_means(curves.delay("unconstrained", user)) for user in (0, 1)]
    held = [_means(curves.delay("constrained", user)) for user in (0, 1)]
    of_bound = curves.change("constrained", "unconstrained")
    high_loads = [change for rate, change in zip(RATES, of_bound, strict=True) if rate >= 0.6]
    of_error = curves.change("imperfect", "constrained")
    every_run = [run for runs in curves.runs.values() for run in runs]
    violations = sum(run.interference.violations for run in every_run)
    return [
        Claim(
            "Unconstrained, SU 1 waits longer than SU 2",
            f"{free[0][0]:.3f} against {free[1][0]:.3f} at λ = 0.1; "
            f"{free[0][-1]:.3f} against {free[1][-1]:.3f} at λ = 1",
            all(first > second for first, second in zip(*free, strict=True)),
        ),
        Claim(
            f"DOIC holds SU 1 to {TIGHT_BOUND} slots at every λ",
            f"at most {max(held[0]):.3f}",
            max(held[0]) <= TIGHT_BOUND * 1.005,
        ),
        Claim(
            "That comes at the cost of SU 2's delay",
            f"{held[1][-1]:.3f} instead of {free[1][-1]:.3f} at λ = 1",
            held[1][-1] > free[1][-1],
        ),
        Claim(
            "The constrained cost is higher from λ = 0.6",
            f"it differs by {min(high_loads):+.1f}% to {max(high_loads):+.1f}%",
            min(high_loads) > 0,
        ),
        Claim(
            "10% error costs 5.6% at λ = 0.1", f"{of_error[0]:.1f}%", abs(of_error[0] - 5.6) <= 1
        ),
        Claim(
            "10% error costs 20% at λ = 1", f"{of_error[-1]:.1f}%", abs(of_error[-1] - 20) <= 2.5
        ),
        Claim(
            "The primary user is always protected",
            f"{violations:,} violations in {sum(run.slots for run in every_run):,} slots",
            violations == 0,
        ),
    ]


def _means(estimates: list[Estimate]) -> list[float]:
    return [nan if estimate.mean is None else estimate.mean for estimate in estimates]
