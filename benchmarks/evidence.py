"""How often an interval covers the truth, and how often an outcome is wrong or stays open."""

import statistics
from collections import defaultdict
from collections.abc import Iterator

import underlay
from basestation.interface import Estimate, measures, pooled, with_interval
from benchmarks.truths import Case, cases
from underlay.simulator.runner import summarise
from underlay_core.scenario.loading import with_seed

SEEDS, SWEPT = 200, 4
LENGTHS = (1000, 5000, 20_000, 200_000)
# Each bound is set this factor below the truth, and then above it.
BOUNDS = {"mean_delay": ("user.delay_bound", 1.15), "loss": ("user.loss_bound", 1.5)}
_LEAST_SHOWN = 50  # intervals of one case and length, for their coverage to mean anything
_LONGEST_ADVISED, _ADVICE_TRIED = 2_000_000, 5

Tally = dict[str, dict[str, list[bool]]]  # by what is counted, and then by case and length


def estimate_of(run: underlay.Summary, key: str) -> Estimate:
    """Look up a figure of user 1, or else of the whole run, with the interval that is shown."""
    for measure in measures.MEASURED:
        if measure.key == key:
            return measure.estimate(run.users[0])
    return with_interval(getattr(run, key), getattr(run, f"{key}_ci95"))


def trials(case: Case, slots: int) -> Iterator[tuple[underlay.Scenario, str | None]]:
    """Give the case at this length, with each bound that it is tried on and the right outcome."""
    judged = [key for key in BOUNDS if key in case.truths]
    if not judged:
        yield underlay.change_scenario(case.scenario, {"slots": slots}), None
    for key in judged:
        bound, factor = BOUNDS[key]
        for right, value in (("missed", 1 / factor), ("kept", factor)):
            changes = {"slots": slots, bound: case.truths[key] * value}
            yield underlay.change_scenario(case.scenario, changes), right


def count(
    tally: Tally, case: Case, slots: int, seeds: int = SEEDS, follow_advice: bool = True
) -> None:
    """Run a case with many seeds, and count what each run and each sweep of them has shown."""
    cell = f"{case.name}, {slots:,} slots"
    for scenario, right in trials(case, slots):
        runs = _run([with_seed(scenario, seed) for seed in range(seeds)])
        sweeps = [pooled(runs[at : at + SWEPT], scenario) for at in range(0, seeds, SWEPT)]
        for kind, summaries in (("runs", runs), ("sweeps", sweeps)):
            for key, truth in case.truths.items() if right != "kept" else ():
                found = (estimate_of(summary, key) for summary in summaries)
                tally[f"{kind}: intervals that cover {key}"][cell] += [
                    abs((one.mean or 0) - truth) <= one.ci95 + 1e-9
                    for one in found
                    if one.ci95 is not None
                ]
            if right:
                wrong = "kept" if right == "missed" else "missed"
                outcomes = [summary.outcome for summary in summaries]
                tally[f"{kind}: wrongly {wrong}"][cell] += [one == wrong for one in outcomes]
                tally[f"{kind}: open at {slots:,} slots"][cell] += [o == "open" for o in outcomes]
        if follow_advice:
            tally["runs: decided at the advised length"][cell] += _follow_advice(scenario, runs)


def _follow_advice(scenario: underlay.Scenario, runs: list[underlay.Summary]) -> list[bool]:
    advised = [(run.seed, slots) for run in runs if (slots := run.users[0].slots_needed)]
    changes = [{"seed": seed, "slots": n} for seed, n in advised if n <= _LONGEST_ADVISED]
    longer = [underlay.change_scenario(scenario, one) for one in changes[:_ADVICE_TRIED]]
    return [run.outcome != "open" for run in _run(longer)]


def _run(scenarios: list[underlay.Scenario]) -> list[underlay.Summary]:
    return list(map(summarise, scenarios))


def new_tally() -> Tally:
    return defaultdict(lambda: defaultdict(list))


def main() -> None:
    tally = new_tally()
    for case in cases():
        for slots in LENGTHS:
            count(tally, case, slots)
    for what, cells in sorted(tally.items()):
        everything = [flag for flags in cells.values() for flag in flags]
        line = f"{what}: {statistics.fmean(everything):.1%} of {len(everything):,}"
        shares = [
            (statistics.fmean(f), cell) for cell, f in cells.items() if len(f) >= _LEAST_SHOWN
        ]
        if "cover" in what or "wrongly" in what:
            share, cell = min(shares) if "cover" in what else max(shares)
            line += f"; at worst {share:.1%} ({cell})"
        print(line, flush=True)
