"""The paper's experiments, and its claims beside what they give here."""

from collections.abc import Iterable, Sequence
from math import nan
from typing import Any, NamedTuple, get_args

import numpy as np

from basestation.interface import Estimate, measures, over_seeds, pooled, verdicts, with_interval
from underlay.experiments.overall import COST
from underlay.experiments.workers import OnDone, run_all
from underlay.simulator.runner import simulate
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

# Theorem 1 is tried at λ = 1. A binding bound all but fixes the cost, so the free case decides.
V_VALUES = (1, 10, 100, 300, 1000, 3000, 10_000)
V_CASES = ("constrained", "unconstrained")
SETTLED = 0.05  # of the bound

_rank = get_args(verdicts.Outcome).index
_OUTCOMES: dict[str, verdicts.Outcome] = {"met": "kept", "at_bound": "kept", "missed": "missed"}


class Claim(NamedTuple):
    """Something that the paper says, what was measured here, and what that shows of it."""

    claim: str
    measured: str
    outcome: verdicts.Outcome


class Effort(NamedTuple):
    """How long each run is, how many seeds it has, counted from 1, and how many run at once."""

    slots: int
    seeds: int
    workers: int | None


class Curves:
    """Simulates some of the paper's cases at each value of one key, and keeps the runs."""

    def __init__(
        self, cases: Iterable[str], key: str, xs: Sequence[float], effort: Effort, on_done: OnDone
    ) -> None:
        self._xs, self._seeds = xs, range(1, effort.seeds + 1)
        jobs = {
            (case, x, seed): _scenario(case, {key: x, "seed": seed, "slots": effort.slots})
            for case in cases
            for x in xs
            for seed in self._seeds
        }
        self.runs = run_all(jobs, effort.workers, on_done)
        self._pooled = {
            (case, x): pooled([self.runs[case, x, one] for one in self._seeds], scenario)
            for (case, x, seed), scenario in jobs.items()
            if seed == 1
        }

    def cost(self, case: str) -> list[Estimate]:
        return [COST.estimate(self._pooled[case, x]) for x in self._xs]

    def delay(self, case: str, user: int) -> list[Estimate]:
        return [measures.DELAY.estimate(self._pooled[case, x].users[user]) for x in self._xs]

    def cost_ratio(self, case: str, base: str, x: float) -> Estimate:
        """Divide a case's cost by another's, seed by seed, since they have the same draws."""
        pairs = (
            (self.runs[case, x, one].cost, self.runs[base, x, one].cost) for one in self._seeds
        )
        return _by_spread([cost / other if cost and other else None for cost, other in pairs])


def load_claims(curves: Curves) -> list[Claim]:
    """Test what the paper says of its two figures against these runs."""
    free = [curves.delay("unconstrained", user) for user in (0, 1)]
    held = [curves.delay("constrained", user) for user in (0, 1)]
    judged = (verdicts.judge(one, TIGHT_BOUND, verdicts.DELAY, 0) for one in held[0])
    of_bound = [curves.cost_ratio("constrained", "unconstrained", x) for x in RATES if x >= 0.6]
    rises = [_mean(ratio) - 1 for ratio in of_bound]
    violations = sum(run.interference.violations for run in curves.runs.values())
    return [
        Claim(
            "Unconstrained, SU 1 waits longer than SU 2",
            f"{_mean(free[0][0]):.3f} against {_mean(free[1][0]):.3f} at λ = 0.1; "
            f"{_mean(free[0][-1]):.3f} against {_mean(free[1][-1]):.3f} at λ = 1",
            max(map(_below, free[1], free[0]), key=_rank),
        ),
        Claim(
            f"DOIC holds SU 1 to {TIGHT_BOUND} slots at every λ",
            f"at most {max(map(_mean, held[0])):.3f}",
            _OUTCOMES.get(verdicts.worst(judged).verdict, "open"),
        ),
        Claim(
            "That comes at the cost of SU 2's delay",
            f"{_mean(held[1][-1]):.3f} instead of {_mean(free[1][-1]):.3f} at λ = 1",
            _below(free[1][-1], held[1][-1]),
        ),
        Claim(
            "The constrained cost is higher from λ = 0.6",
            f"it differs by {min(rises):+.1%} to {max(rises):+.1%}",
            max((_below(with_interval(1, 0), ratio) for ratio in of_bound), key=_rank),
        ),
        _error_claim(curves, rate=0.1, percent=5.6, within=1),
        _error_claim(curves, rate=1, percent=20, within=2.5),
        Claim(
            "The primary user is always protected",
            f"{violations:,} violations in {sum(r.slots for r in curves.runs.values()):,} slots",
            "missed" if violations else "kept",
        ),
    ]


def settling_slots(effort: Effort) -> list[Estimate]:
    """Measure the slots that DOIC takes to settle, at each of V_VALUES."""

    def of_seed(v: int, seed: int) -> float | None:
        changes = {"policy.V": v, "seed": seed, "slots": min(effort.slots, 100_000 + 150 * v)}
        return _settling_slot(_scenario("constrained", changes))

    return [_by_spread([of_seed(v, seed + 1) for seed in range(effort.seeds)]) for v in V_VALUES]


def trade_off_claims(curves: Curves, settling: list[Estimate]) -> list[Claim]:
    """Test the two halves of Theorem 1: a larger V lowers the cost, and is slower to settle."""
    costs = {case: curves.cost(case) for case in V_CASES}
    spans = (f"{_mean(of[0]):.2f} to {_mean(of[-1]):.2f} {case}" for case, of in costs.items())
    settled = [(v, time) for v, time in zip(V_VALUES, settling, strict=True) if time.mean]
    times = (f"{time.mean:,.0f} slots at V = {v:,}" for v, time in settled[:1] + settled[-1:])
    return [
        Claim(
            "A larger V lowers the cost (Theorem 1)",
            f"from V = {V_VALUES[0]} to {V_VALUES[-1]:,}: {', '.join(spans)}",
            _below(costs["unconstrained"][-1], costs["unconstrained"][0]),
        ),
        Claim(
            "A larger V converges more slowly",
            " and ".join(times) or "the runs are too short to tell",
            _below(settled[0][1], settled[-1][1]) if len(settled) > 1 else "open",
        ),
    ]


def _scenario(case: str, changes: dict[str, Any]) -> Scenario:
    """Load the bundled scenario, even if a file named `paper` lies in the working folder."""
    return load_scenario(bundled_scenarios()["paper"], CASES[case] | changes)


def _error_claim(curves: Curves, rate: float, percent: float, within: float) -> Claim:
    """Test by how many per cent an error in the estimates raises the cost."""
    ratio = curves.cost_ratio("imperfect", "constrained", rate)
    least, most = (with_interval(1 + (percent + side) / 100, 0) for side in (-within, within))
    outcome = max(_below(least, ratio), _below(ratio, most), key=_rank)
    return Claim(f"10% error costs {percent}% at λ = {rate}", f"{_mean(ratio) - 1:.1%}", outcome)


def _settling_slot(scenario: Scenario) -> float | None:
    """Find the slot from which user 1's running mean delay stays within SETTLED of its bound."""
    packets = simulate(scenario, record=True).packets
    packets = packets[(packets["user"] == 1) & (packets["slot"] >= 0)]
    running = np.cumsum(packets["delay"]) / np.arange(1, len(packets) + 1)
    above = np.flatnonzero(running > TIGHT_BOUND * (1 + SETTLED))
    if len(above) and above[-1] == len(packets) - 1:
        return None
    return float(packets["slot"][above[-1] + 1]) if len(above) else 0.0


def _by_spread(values: list[float | None]) -> Estimate:
    """Pool a value of each seed. Only their spread gives an interval, so one seed has none."""
    width = 0.0 if len(values) > 1 else None
    return over_seeds([with_interval(value, width) for value in values], err_alike=False)


def _below(first: Estimate, second: Estimate) -> verdicts.Outcome:
    """Say if the first figure is shown to lie below the second, is shown not to, or neither."""
    if first.highest < second.lowest:
        return "kept"
    return "missed" if first.lowest >= second.highest else "open"


def _mean(found: Estimate) -> float:
    return nan if found.mean is None else found.mean
