"""Chooses the measures that an experiment tabulates and plots."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from basestation.interface import Summary, measures
from underlay.experiments import overall
from underlay.experiments.overall import Overall
from underlay_core.errors import InputError
from underlay_core.program.wording import suggestion

Plottable = measures.Measure | Overall


class Shown(NamedTuple):
    """The measures in an experiment's tables: those of each user, and those of all together."""

    of_each: list[measures.Measure]
    of_all: list[Overall]


def named(names: Iterable[str] | str) -> list[Plottable]:
    """Look up measures by their keys, or raise an InputError that lists the right ones."""
    every: list[Plottable] = [*measures.MEASURED, *overall.FURTHER, overall.COST]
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
            *(one for one in (overall.COST, *overall.FURTHER) if any(map(one.matters, runs))),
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
    further += [one for one in of_all if one != overall.COST]
    users = (user for run in runs for user in run.users if not user.full_buffer)
    if further and not any(user.keep == "all" or user.delay_bound for user in users):
        return further
    return [overall.COST, measures.DELAY, *further]


def _with_total(asked: Sequence[Plottable], runs: Sequence[Summary]) -> list[Plottable]:
    """Add the total to a wish for the throughput of several users. The summary has both."""
    if measures.THROUGHPUT in asked and any(len(run.users) > 1 for run in runs):
        return list(dict.fromkeys([*asked, overall.TOTAL]))
    return list(asked)
