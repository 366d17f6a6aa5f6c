"""What experiments give: lists of rows, which pandas takes and a notebook shows."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from basestation.interface import Summary
from underlay.experiments import capacity, compare, shown, sweep
from underlay.experiments.lower_bound import lower_bound, why_no_bound
from underlay.experiments.overall import COST
from underlay.experiments.tidy import write_csv
from underlay_core.program import html
from underlay_core.program.writing import replacing
from underlay_core.scenario.schema import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]


class Table(list[Row]):
    """An experiment's result is a list of dictionaries, which `pandas.DataFrame` takes.

    Delays and ages are in slots, and throughputs in packets a slot. A scenario in physical units
    adds columns such as `mean_delay_ms` and `throughput_kbps`.
    docs/reference/results.md describes the columns.
    """

    _NAME: str

    def __init__(self, rows: Iterable[Row], caption: str = "") -> None:
        super().__init__(rows)
        self._caption = caption

    def figure(self) -> "Figure":
        """Draw the result in a new Matplotlib figure, whose panels are `figure.axes`."""
        raise NotImplementedError

    def write(self, folder: str | Path) -> None:
        """Write the CSV file and the picture, as the command does.

        Args:
            folder: A folder that exists. The files are named for the experiment, as are
                `sweep.csv` and `sweep.png`, and replace any of those names.
        """
        write_csv(Path(folder, f"{self._NAME}.csv"), self)
        with replacing(Path(folder, f"{self._NAME}.png")) as draft:
            self.figure().savefig(draft, format="png")

    def _repr_html_(self) -> str:
        return html.table(self, self._caption)


class Sweep(Table):
    """`sweep` returns this table, which has a row for each point and user.

    A row has the varied keys, means over the seeds with their 95% intervals, and counts summed
    over the seeds. A point without any finished run has one row, with its `error`.
    """

    _NAME = "sweep"

    def __init__(
        self, results: list[sweep.PointResult], asked: Sequence[shown.Plottable] = ()
    ) -> None:
        super().__init__(sweep.tidy_rows(results, asked))
        self._results, self._asked = results, asked

    def figure(self, plot: Iterable[str] | str = ()) -> "Figure":
        """Draw the result in a new Matplotlib figure, whose panels are `figure.axes`.

        Args:
            plot: The measures to draw, such as `"throughput"`. By default they are those that
                `sweep` was given, or else those that matter to the scenario.

        Raises:
            InputError: If a name is not that of a measure.
        """
        from underlay.experiments.figures import sweep as drawing

        return drawing.plot(self._results, shown.named(plot) or self._asked)


class Comparison(Table):
    """`compare` returns this table, which has a row for each policy and user.

    Attributes:
        summaries: Each policy's `Summary`, the best first.
        lower_bound: The least cost that any scheduler can reach in the long run. It is None
            unless there are two Poisson users on independent fading.
    """

    _NAME = "compare"

    def __init__(self, summaries: list[Summary], scenario: Scenario) -> None:
        self.summaries = summaries
        has_bound = compare.goal_of(summaries[0]) is COST and not why_no_bound(scenario)
        self.lower_bound = lower_bound(scenario) if has_bound else None
        runs = (compare.tidy_rows(one, lower_bound=self.lower_bound) for one in summaries)
        super().__init__(row for rows in runs for row in rows)

    def figure(self) -> "Figure":
        """Draw the policies side by side, in a new Matplotlib figure."""
        from underlay.experiments.figures.compare import plot

        return plot(self.summaries, self.lower_bound)


class Capacity(Table):
    """`capacity` returns this table. It has a row for each trial and user, with their `factor`.

    Attributes:
        factor, shown_factor: The largest factor on all traffic that passed, or None if none did.
        fails_at: The next factor that was tried, whose outcome is open or missed. It is None if
            the limit on rates came first.
        missed_at: The smallest factor at which a bound was shown to be missed, or None.
        first_to_fail: The number of the user who keeps the factor from being larger.
        reason: Why that user does, as the `reason` of a verdict.
        load: The traffic of the scenario as it stands, in packets a slot.
        trials: Each factor that was tried, with whether it passed.
        loss: The largest share of its packets that any user loses at `factor`.
        slots_needed: A length that would probably decide that user's verdict, if it is open.
        protected: Whether every primary user is protected there. If not, that is what fails.
    """

    _NAME = "capacity"

    factor: float | None

    def __init__(self, found: capacity.Capacity, trials: dict[float, Summary]) -> None:
        vars(self).update(found._asdict())
        self._trials = trials
        rows = (
            {"factor": factor, **row}
            for factor in sorted(trials)
            for row in compare.tidy_rows(trials[factor])
        )
        room = f"up to a factor of {found.factor:#.4g}" if found.factor else "at no factor tried"
        super().__init__(rows, f"Every bound is kept {room}")

    def figure(self) -> "Figure":
        """Draw the trials against their factors, in a new Matplotlib figure."""
        from underlay.experiments.figures.capacity import plot

        return plot(self._trials, self.factor)
