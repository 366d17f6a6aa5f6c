"""The results of experiments, for a person at a terminal."""

from pathlib import Path

from rich.text import Text

from basestation.interface import Summary, UserSummary, findings, measures, verdicts
from underlay.experiments.capacity import LEAST_FACTOR, Capacity, bernoulli_ceiling
from underlay.experiments.compare import is_set_by_a_trace
from underlay.experiments.paper.loads import Claim
from underlay.experiments.sweep import PointResult
from underlay.results import seeds
from underlay_core.program.terminal import Columns, console, label, number, percent, table, toned
from underlay_core.program.wording import printable
from underlay_core.scenario.schema import Scenario
from underlay_core.scenario.units.converting import megabits

_USERS_SHOWN = 3  # with more, only the CSV has each user's delay
_POINTS_SHOWN = 60


def print_sweep(results: list[PointResult], folder: Path) -> None:
    """Print a row for each of a sweep's first points. Its files are in `folder`."""
    columns: Columns = {
        key: [printable(str(one.point[key])) for one in results] for key in results[0].point
    }
    columns["cost"] = [_cost(one) for one in results]
    columns |= _of_the_users([one.users for one in results], with_intervals=True)
    columns["bounds"] = [
        toned("failed", "bad")
        if one.error
        else _bounds(one.users, one.is_overloaded, one.is_protected)
        for one in results
    ]
    notes = [f"Wrote {folder}/sweep.csv and sweep.png"]
    if len(results) > _POINTS_SHOWN:
        notes.insert(0, f"and {len(results) - _POINTS_SHOWN:,} more points")
    _print({name: cells[:_POINTS_SHOWN] for name, cells in columns.items()}, ("bounds",), *notes)


def print_claims(claims: list[Claim], folder: Path) -> None:
    """Print each of the paper's claims beside what was measured. The figures are in `folder`."""
    columns: Columns = {
        "the paper says": [one.claim for one in claims],
        "measured here": [one.measured for one in claims],
        "reproduced": [toned("yes", "good") if one.holds else toned("NO", "bad") for one in claims],
    }
    wrote = f"Wrote delay, cost and theorem as .png, .pdf and .csv in {folder}"
    _print(columns, tuple(columns), wrote)


def print_comparison(
    summaries: list[Summary], bound: float | None, why_none: str | None, folder: Path
) -> None:
    """Print a row for each policy, and the lower bound on the cost or why there is none."""
    costs = [None if one.overloaded else one.cost for one in summaries]
    columns: Columns = {"policy": [printable(one.policy) for one in summaries]}
    columns["cost"] = [number(cost) for cost in costs]
    if bound:
        columns["above least"] = [f"{cost / bound - 1:+.1%}" if cost else "-" for cost in costs]
    columns |= _of_the_users([one.users for one in summaries], with_intervals=False)
    columns["bounds"] = [_bounds(one.users, one.overloaded, one.is_protected) for one in summaries]

    least = f"No lower bound: {why_none}."
    if bound:
        least = f"The least cost of any scheduler is {bound:.3f}, in the long run."
        if any(summary.cost is not None and summary.cost < bound for summary in summaries):
            least += " A run of this length can come out below it by chance."
    wrote = f"{summaries[0].slots:,} slots each. Wrote {folder}/compare.csv and compare.png"
    _print(columns, ("policy", "bounds"), least, wrote)


def print_capacity(found: Capacity, scenario: Scenario) -> None:
    """Print how far the traffic can grow, who fails first, and what the trials left open."""
    print(f"Under {printable(scenario.policy.title)}{_room(found, scenario)}")
    if found.factor == bernoulli_ceiling(scenario):
        print("No bound was missed before a Bernoulli rate reached 1, which it cannot exceed.")
    elif found.first_to_fail is None:
        print("No bound was missed before the limit on rates was reached.")
    else:
        user = label(found.first_to_fail, scenario.users[found.first_to_fail - 1].name)
        why = verdicts.explain(found.reason, None)
        print(f"User {user} fails first, at a factor of {found.fails_at:#.4g}: {why}.")
    if scenario.has_full_buffers:
        print("The full buffers are not scaled, and are no part of that traffic.")
    if found.reason == "not_settled":
        print("More slots, or a smaller policy.V if it has one, may show that it carries more.")
    if found.reason == "too_short":
        print("Its figures there are beyond a bound. More slots may show that it carries more.")
    if not found.protected:
        print(f"At a factor of {found.factor:#.4g}, a primary user is NOT protected.")
    if found.loss:
        print(f"At a factor of {found.factor:#.4g}, a user loses up to {percent(found.loss)}.")
    if found.factor != found.shown_factor:
        shown = f"only up to {found.shown_factor:#.4g}" if found.shown_factor else "at no factor"
        why = verdicts.explain("too_short", found.slots_needed)
        if not found.slots_needed and any(user.loss_bound == 0 for user in scenario.users):
            why = verdicts.NO_LENGTH_WILL_DO
        print(f"The bounds were shown to be kept {shown}. At {found.factor:#.4g}, {why}.")
        if is_set_by_a_trace(scenario):
            print("More slots help only as far as the trace lasts, since it is played once.")
    length = f"of {scenario.length:,} slots"
    if is_set_by_a_trace(scenario):
        length = f"{length} divided by the factor, which plays the same part of the trace"
    print(f"{len(found.trials)} trials {length}.")


def _cost(result: PointResult) -> str:
    cost = seeds.cost_of(result.runs)
    if result.is_overloaded or cost.mean is None:
        return "-"
    return " ± ".join(number(part) for part in cost if part is not None)


def _room(found: Capacity, scenario: Scenario) -> str:
    is_open = found.reason in ("not_settled", "too_short", "no_packets")
    unmet = "were not reached" if is_open else "are not met"
    if found.factor is None:
        return f" the bounds {unmet}, even at {LEAST_FACTOR:.1%} of the traffic."
    load, unit = found.factor * found.load, "packets a slot"
    if scenario.physical:
        load, unit = megabits(load, scenario.radio), "Mbit/s"
    size = f"a factor of {found.factor:#.4g}, to {load:.3g} {unit}"
    if found.factor < 1:
        return f" the bounds {unmet} as they stand. Traffic must shrink by {size}."
    if found.factor == found.shown_factor:
        return f", all traffic can grow by {size}."
    return f", no bound is clearly missed up to {size}."


def _of_the_users(rows: list[list[UserSummary]], with_intervals: bool) -> Columns:
    """Make a column for each measure and user if the users are few, and one for the worst loss."""
    columns: Columns = {}
    everyone, count = [user for users in rows for user in users], max(map(len, rows))
    if count <= _USERS_SHOWN:
        for measure in measures.shown([measures.DELAY, *measures.FURTHER], everyone):
            unit = f" ({measure.unit})" if measure.unit in measures.PHYSICAL_UNITS.values() else ""
            text = measure.text if with_intervals else measure._replace(interval="").text
            for index in range(count):
                cells = [text(users[index]) if index < len(users) else "-" for users in rows]
                columns[f"{measure.name} {index + 1}{unit}"] = cells
    losses = [max((user.loss for user in users), default=0) for users in rows]
    if any(losses):
        columns["worst loss"] = [percent(loss) for loss in losses]
    return columns


def _bounds(users: list[UserSummary], overloaded: bool, is_protected: bool) -> Text:
    told = toned("overloaded", "bad") if overloaded else toned(*findings.in_short(users))
    return told if is_protected else toned("a primary user is not protected; ", "bad") + told


def _print(columns: Columns, words: tuple[str, ...], *notes: str) -> None:
    out = console()
    out.print(table(columns, words), "")
    for note in notes:
        out.print(printable(note), soft_wrap=True)
