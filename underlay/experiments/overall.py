"""The measures of all users together, and the choice of those that an experiment shows."""

import statistics
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from basestation.interface import Estimate, Summary, UserSummary, measures, with_interval
from underlay_core.errors import InputError
from underlay_core.program.wording import suggestion


class Overall(NamedTuple):
    """How a measure of all users together is found and shown.

    Attributes:
        key: Its column in a CSV file.
        name: Its name for a person.
        of: Finds it in a summary. It is also given `suffix`, or "" for the model's units.
        matters: Tells whether it is of interest for a run.
        form: Its format in a table, as `format` takes it.
        unit: Its unit in the model, if it has one.
        suffix: What the key of its twin in physical units ends in, if it has one.
        whom: Lists the users of a run whom it covers.
    """

    key: str
    name: str
    of: Callable[[Summary, str], Estimate]
    matters: Callable[[Summary], bool]
    form: str = ",.4f"
    unit: str = ""
    suffix: str = ""
    whom: Callable[[Summary], list[UserSummary]] = lambda run: run.users

    def estimate(self, run: Summary | None) -> Estimate:
        """Find it in the unit that the scenario was written in."""
        return self.of(run, self._suffix_for(run)) if run else Estimate()

    def unit_for(self, run: Summary) -> str:
        """Name the unit of `estimate`."""
        return measures.PHYSICAL_UNITS.get(self._suffix_for(run), self.unit)

    def text(self, run: Summary | None) -> str:
        """Write `estimate` for a table."""
        form = measures.PHYSICAL_FORMS.get(self._suffix_for(run), self.form)
        return self.estimate(run).text(form)

    def cells(self, run: Summary) -> dict[str, float | None]:
        """Give its value and its interval by column, and their twins in physical units."""
        cells: dict[str, float | None] = {}
        for suffix in dict.fromkeys(("", self._suffix_for(run))):
            found = self.of(run, suffix)
            cells |= {self.key + suffix: found.mean, f"{self.key}_ci95{suffix}": found.ci95}
        return cells

    def _suffix_for(self, run: Summary | None) -> str:
        return self.suffix if run and run.is_physical else ""


def unbounded(run: Summary) -> list[UserSummary]:
    """List the users who have traffic and no bound, and so take what the others leave."""
    return [user for user in run.users if user.full_buffer or (user.arrived and not user.verdict)]


def keeping_newest(run: Summary) -> list[UserSummary]:
    """List the users whose age of information matters."""
    return [user for user in run.users if measures.AGE.matters(user)]


def _stored(key: str) -> Callable[[Summary | UserSummary, str], Estimate]:
    """Make the function that looks up a key and its interval."""
    return lambda part, suffix: with_interval(
        getattr(part, key + suffix), getattr(part, f"{key}_ci95{suffix}")
    )


def _over_users(
    mean: Callable[[list[float]], float], key: str, whom: Callable[[Summary], list[UserSummary]]
) -> Callable[[Summary, str], Estimate]:
    """Make the function that takes a mean of some users' values.

    A summary does not tell how their errors are correlated. So the interval allows for the worst
    case, in which they all err the same way.
    """

    def of(run: Summary, suffix: str) -> Estimate:
        own = [_stored(key)(user, suffix) for user in whom(run)]
        values = [one.mean for one in own if one.mean is not None]
        if not own or len(values) < len(own):
            return Estimate()
        if not all(one.is_trusted for one in own):
            return Estimate(mean(values))
        return with_interval(mean(values), mean([one.highest for one in own]) - mean(values))

    return of


def _geometric_mean(values: list[float]) -> float:
    return statistics.geometric_mean(values) if all(values) else 0.0


COST = Overall("cost", "cost", _stored("cost"), lambda run: run.has_delays, ",.3f")
TOTAL = Overall(
    "total_throughput", "total throughput", _stored("throughput"), lambda run: run.fairness_matters,
    unit="packets a slot", suffix="_kbps",
)  # fmt: skip
FAIRNESS = Overall("fairness", "fairness", _stored("fairness"), lambda run: run.fairness_matters)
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

Plottable = measures.Measure | Overall


class Shown(NamedTuple):
    """The measures in an experiment's tables: those of each user, and those of all together."""

    of_each: list[measures.Measure]
    of_all: list[Overall]


def named(names: Iterable[str] | str) -> list[Plottable]:
    """Look up measures by their keys, or raise an InputError that lists the right ones."""
    every: list[Plottable] = [*measures.MEASURED, *FURTHER, COST]
    known = {one.key: one for one in every}
    if isinstance(names, str) or not isinstance(names, Iterable):
        names = [names]
    wanted = list(dict.fromkeys(map(str, names)))
    for name in wanted:
        if name not in known:
            raise InputError(
                f"there is no measure {name!r:.60} to plot.{suggestion(name, known)} "
                f"The measures are {', '.join(known)}."
            )
    return [known[name] for name in wanted]


def tabulated(runs: Sequence[Summary], asked: Sequence[Plottable] = ()) -> Shown:
    """Choose the measures that matter in any of the runs, and add those that were asked for."""
    users = [user for run in runs for user in run.users]
    chosen = dict.fromkeys(
        [
            *measures.that_matter([measures.DELAY, *measures.FURTHER], users),
            *(one for one in (COST, *FURTHER) if any(map(one.matters, runs))),
            *_with_total(asked, runs),
        ]
    )
    of_each = [one for one in chosen if isinstance(one, measures.Measure)]
    return Shown(of_each, [one for one in chosen if isinstance(one, Overall)])


def plotted(runs: Sequence[Summary], asked: Sequence[Plottable]) -> list[Plottable]:
    """Choose a sweep's panels: the measures that were asked for, or else those that matter.

    Cost and delay come first, unless every user has a full buffer or cares only for its age.
    """
    if asked:
        return _with_total(asked, runs)
    of_each, of_all = tabulated(runs)
    further: list[Plottable] = [one for one in of_each if one.interval and one != measures.DELAY]
    further += [one for one in of_all if one != COST]
    users = (user for run in runs for user in run.users if not user.full_buffer)
    if further and not any(user.keep == "all" or user.delay_bound for user in users):
        return further
    return [COST, measures.DELAY, *further]


def _with_total(asked: Sequence[Plottable], runs: Sequence[Summary]) -> list[Plottable]:
    """Add the total to a wish for the throughput of several users. The summary has both."""
    if measures.THROUGHPUT in asked and any(len(run.users) > 1 for run in runs):
        return list(dict.fromkeys([*asked, TOTAL]))
    return list(asked)


def goal_of(summary: Summary) -> Overall:
    """Choose what policies are ranked by, once their bounds stand alike.

    Beside a full buffer it is the geometric mean of the throughputs, which weighs both their size
    and their fairness. Else it is the age if a user keeps only its newest packet, or the cost.
    """
    if any(user.full_buffer for user in summary.users):
        return GEOMETRIC_MEAN
    if keeping_newest(summary):
        return AVERAGE_AGE
    return COST


def compared(summaries: Sequence[Summary]) -> Shown:
    """Choose the measures that a comparison tabulates: those that matter, and the goal."""
    goal = goal_of(summaries[0])
    return tabulated(summaries, [goal] if any(map(goal.matters, summaries)) else [])
