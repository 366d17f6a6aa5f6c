"""What experiments give: lists of rows, which pandas takes and a notebook shows."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from basestation.interface import Summary
from underlay.experiments import capacity, compare, sweep
from underlay.experiments.lower_bound import lower_bound, why_no_bound
from underlay.results.tidy import write_csv
from underlay_core.program import html
from underlay_core.scenario.schema import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]


class Table(list[Row]):
    _NAME: str

    def __init__(self, rows: Iterable[Row], caption: str = "") -> None:
        super().__init__(rows)
        self._caption = caption

    def figure(self) -> "Figure":
        """A new Matplotlib figure each time. Its panels are `figure.axes`."""
        raise NotImplementedError

    def write(self, folder: str | Path) -> None:
        """The CSV file and the picture, as the command writes them."""
        write_csv(Path(folder, f"{self._NAME}.csv"), self)
        self.figure().savefig(Path(folder, f"{self._NAME}.png"))

    def _repr_html_(self) -> str:
        return html.table(self, self._caption)


class Sweep(Table):
    """A row for each point and user."""

    _NAME = "sweep"

    def __init__(self, results: list[sweep.PointResult]) -> None:
        super().__init__(sweep.tidy_rows(results))
        self._results = results

    def figure(self) -> "Figure":
        from underlay.experiments.figures.sweep import plot

        return plot(self._results)


class Comparison(Table):
    """A row for each policy and user. `summaries` has the best policy first."""

    _NAME = "compare"

    def __init__(self, summaries: list[Summary], scenario: Scenario) -> None:
        self.summaries = summaries
        self.lower_bound = None if why_no_bound(scenario) else lower_bound(scenario)
        super().__init__(compare.tidy_rows(summaries, self.lower_bound))

    def figure(self) -> "Figure":
        from underlay.experiments.figures.compare import plot

        return plot(self.summaries, self.lower_bound)


class Capacity(Table):
    """A row for each trial and user. What was found is in the attributes, such as `factor`."""

    _NAME = "capacity"

    factor: float | None

    def __init__(self, found: capacity.Capacity, trials: dict[float, Summary]) -> None:
        vars(self).update(found._asdict())
        self._trials = trials
        rows = (
            {"factor": factor, **{key: row[key] for key in row if key != "lower_bound"}}
            for factor in sorted(trials)
            for row in compare.tidy_rows([trials[factor]], None)
        )
        room = f"up to a factor of {found.factor:#.4g}" if found.factor else "at no factor tried"
        super().__init__(rows, f"No bound is missed {room}")

    def figure(self) -> "Figure":
        from underlay.experiments.figures.capacity import plot

        return plot(self._trials, self.factor)
