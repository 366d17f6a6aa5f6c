"""The measures of all users together, such as the total throughput, from one run or several."""

import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

from basestation.interface import Summary, UserSummary, measures
from underlay.results.seeds import Estimate, cost_of, over_runs

Runs = Sequence[Summary]  # of one scenario, one for each seed


class Overall(NamedTuple):
    """How a measure of all users together is worked out and shown.

    Attributes:
        key: Its column in a CSV file.
        name: Its name for a person.
        of: Estimates it from some runs. It is also given `suffix`, or "" for the model's units.
        matters: Tells whether it is of interest for a run.
        form: Its format in a table, as `format` takes it.
        unit: Its unit in the model, if it has one.
        suffix: What the key of its twin in physical units ends in, if it has one.
        whom: Lists the users of a run whom it covers.
    """

    key: str
    name: str
    of: Callable[[Runs, str], Estimate]
    matters: Callable[[Summary], bool]
    form: str = ",.4f"
    unit: str = ""
    suffix: str = ""
    whom: Callable[[Summary], list[UserSummary]] = lambda run: run.users

    def estimate(self, runs: Runs) -> Estimate:
        """Estimate it in the unit that the scenario was written in."""
        return self.of(runs, self._suffix_for(runs))

    def unit_for(self, runs: Runs) -> str:
        """Name the unit of `estimate`."""
        return measures.PHYSICAL_UNITS.get(self._suffix_for(runs), self.unit)

    def form_for(self, runs: Runs) -> str:
        """Give the format of `estimate`."""
        return measures.PHYSICAL_FORMS.get(self._suffix_for(runs), self.form)

    def cells(self, runs: Runs) -> dict[str, float | None]:
        """Give its value and its interval by column, and their twins in physical units."""
        cells: dict[str, float | None] = {}
        for suffix in dict.fromkeys(("", self._suffix_for(runs))):
            cells[self.key + suffix], cells[f"{self.key}_ci95{suffix}"] = self.of(runs, suffix)
        return cells

    def _suffix_for(self, runs: Runs) -> str:
        return self.suffix if any(run.is_physical for run in runs) else ""


def unbounded(run: Summary) -> list[UserSummary]:
    """List the users who have traffic and no bound, and so take what the others leave."""
    return [user for user in run.users if user.full_buffer or (user.arrived and not user.verdict)]


def keeping_newest(run: Summary) -> list[UserSummary]:
    """List the users whose age of information matters."""
    return [user for user in run.users if measures.AGE.matters(user)]


def _own(part: Summary | UserSummary, key: str, suffix: str) -> Estimate:
    return Estimate(getattr(part, key + suffix), getattr(part, f"{key}_ci95{suffix}"))


def _pooled(key: str) -> Callable[[Runs, str], Estimate]:
    """Make the estimator for a key of the summary.

    For fairness, that is the mean of the runs' indices. The index of the mean throughputs would
    flatter a policy that favours another user with each seed.
    """
    return lambda runs, suffix: over_runs([_own(run, key, suffix) for run in runs])


def _over_users(
    mean: Callable[[list[float]], float], key: str, whom: Callable[[Summary], list[UserSummary]]
) -> Callable[[Runs, str], Estimate]:
    """Make the estimator for a mean of some users' values.

    One run does not tell how their errors are correlated. So its interval allows for the worst
    case, in which they all err the same way.
    """

    def of_one(run: Summary, suffix: str) -> Estimate:
        own = [_own(user, key, suffix) for user in whom(run)]
        values = [one.mean for one in own if one.mean is not None]
        if not own or len(values) < len(own):
            return Estimate(None, None)
        highest = [(one.mean or 0.0) + one.ci95 for one in own if one.ci95 is not None]
        if len(highest) < len(own):
            return Estimate(mean(values), None)
        return Estimate(mean(values), mean(highest) - mean(values))

    return lambda runs, suffix: over_runs([of_one(run, suffix) for run in runs])


def _geometric_mean(values: list[float]) -> float:
    return statistics.geometric_mean(values) if all(values) else 0.0


COST = Overall("cost", "cost", lambda runs, _: cost_of(runs), lambda run: run.has_delays, ",.3f")
TOTAL = Overall(
    "total_throughput", "total throughput", _pooled("throughput"), lambda run: run.fairness_matters,
    unit="packets a slot", suffix="_kbps",
)  # fmt: skip
FAIRNESS = Overall("fairness", "fairness", _pooled("fairness"), lambda run: run.fairness_matters)
AVERAGE_AGE = Overall(
    "average_age", "average age", _over_users(statistics.fmean, "mean_age", keeping_newest),
    lambda run: len(keeping_newest(run)) > 1, ",.3f", "slots", "_ms", keeping_newest,
)  # fmt: skip
# Proportional fairness maximises this. It grows with each user's throughput, and most with that
# of the user who has least.
GEOMETRIC_MEAN = Overall(
    "geometric_mean_throughput", "geometric mean",
    _over_users(_geometric_mean, "throughput", unbounded),
    lambda run: len(unbounded(run)) > 1 and any(user.full_buffer for user in run.users),
    unit="packets a slot", suffix="_kbps", whom=unbounded,
)  # fmt: skip

# Tables add these after the users' measures, wherever they matter.
FURTHER = (TOTAL, FAIRNESS, AVERAGE_AGE)
