"""The results of experiments, for a person at a terminal."""

from collections.abc import Sequence
from pathlib import Path

from rich.text import Text

from basestation.interface import Summary, findings, seeds
from underlay.experiments.capacity import LEAST_FACTOR, Capacity
from underlay.experiments.compare import is_set_by_a_trace
from underlay.experiments.paper.loads import Claim
from underlay.experiments.sweep import PointResult
from underlay_core.program.terminal import (
    console,
    label,
    number,
    percent,
    scaled,
    table,
    toned,
    with_interval,
)
from underlay_core.program.wording import printable
from underlay_core.scenario.schema import Scenario
from underlay_core.scenario.units.converting import megabits

_USERS_SHOWN = 3  # with more, only the CSV has each user's delay
_POINTS_SHOWN = 60


def print_sweep(results: list[PointResult], folder: Path) -> None:
    keys, users = list(results[0].point), max(len(result.users) for result in results)
    shown = range(users if users <= _USERS_SHOWN else 0)
    losses = [
        max((seeds.loss_of(one.runs, user) for user in one.users), default=0) for one in results
    ]
    delays = _delay_columns(shown, [run for result in results for run in result.runs])
    made = table(*keys, "cost", *delays, *_loss_column(losses), "bounds", words=("bounds",))
    for result, loss in zip(results[:_POINTS_SHOWN], losses, strict=False):
        overloaded = result.is_overloaded
        made.add_row(
            *(printable(str(value)) for value in result.point.values()),
            "-" if overloaded else with_interval(*seeds.cost_of(result.runs)),
            *(_delay_of(result.runs, u) if u in result.users else "-" for u in shown),
            *(percent(loss) for _ in _loss_column(losses)),
            Text("failed", "bold red")
            if result.error
            else _bounds(result.verdicts, overloaded, result.is_protected),
        )
    more = len(results) - _POINTS_SHOWN
    _print(
        made, *[f"and {more:,} more points"] * (more > 0), f"Wrote {folder}/sweep.csv and sweep.png"
    )


def print_claims(claims: list[Claim], folder: Path) -> None:
    columns = ("the paper says", "measured here", "reproduced")
    made = table(*columns, words=columns)
    for claim in claims:
        made.add_row(
            claim.claim,
            claim.measured,
            Text(*("yes", "green") if claim.holds else ("NO", "bold red")),
        )
    _print(made, f"Wrote delay, cost and theorem as .png, .pdf and .csv in {folder}")


def print_comparison(
    summaries: list[Summary], bound: float | None, why_none: str | None, folder: Path
) -> None:
    users = summaries[0].users
    shown = range(len(users) if len(users) <= _USERS_SHOWN else 0)
    above = ["above least"] if bound else []
    delays = _delay_columns(shown, summaries)
    losses = [max(user.loss for user in summary.users) for summary in summaries]
    columns = ("policy", "cost", *above, *delays, *_loss_column(losses), "bounds")
    made = table(*columns, words=("policy", "bounds"))
    for summary, loss in zip(summaries, losses, strict=True):
        cost = None if summary.overloaded else summary.cost
        made.add_row(
            printable(summary.policy),
            number(cost),
            *([f"{cost / bound - 1:+.1%}" if cost else "-"] if bound else []),
            *(
                number(scaled(summary.users[user].mean_delay, summary.delay_unit[1]))
                for user in shown
            ),
            *(percent(loss) for _ in _loss_column(losses)),
            _bounds(summary.users, summary.overloaded, summary.is_protected),
        )
    least = f"No lower bound: {why_none}."
    if bound:
        least = f"The least cost of any scheduler is {bound:.3f}, in the long run."
        if any(summary.cost is not None and summary.cost < bound for summary in summaries):
            least += " A run of this length can come out below it by chance."
    _print(
        made,
        least,
        f"{summaries[0].slots:,} slots each. Wrote {folder}/compare.csv and compare.png",
    )


def print_capacity(found: Capacity, scenario: Scenario) -> None:
    print(f"Under {printable(scenario.policy.title)}{_room(found, scenario)}")
    if found.first_to_fail is None:
        print("No bound was missed before the limit on rates was reached.")
    else:
        user = label(found.first_to_fail, scenario.users[found.first_to_fail - 1].name)
        why = findings.explain(found.reason, None)
        print(f"User {user} fails first, at a factor of {found.fails_at:#.4g}: {why}.")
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
        why = findings.explain("too_short", found.slots_needed)
        print(f"The bounds were shown to be kept {shown}. At {found.factor:#.4g}, {why}.")
        if is_set_by_a_trace(scenario):
            print("More slots help only as far as the trace lasts, since it is played once.")
    length = f"of {scenario.length:,} slots"
    if is_set_by_a_trace(scenario):
        length = f"{length} divided by the factor, which plays the same part of the trace"
    print(f"{len(found.trials)} trials {length}.")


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


def _delay_columns(users: range, runs: list[Summary]) -> list[str]:
    unit = " (ms)" * any(run.is_physical for run in runs)
    return [f"delay {user + 1}{unit}" for user in users]


def _delay_of(runs: list[Summary], user: int) -> str:
    return with_interval(
        *(scaled(one, runs[0].delay_unit[1]) for one in seeds.delay_of(runs, user))
    )


def _loss_column(losses: list[float]) -> list[str]:
    return ["worst loss"] if any(losses) else []


def _bounds(users: Sequence[findings.Judged], overloaded: bool, is_protected: bool) -> Text:
    told = toned("overloaded", "bad") if overloaded else toned(*findings.in_short(users))
    return told if is_protected else toned("a primary user is not protected; ", "bad") + told


def _print(made: object, *notes: str) -> None:
    out = console()
    out.print(made, "")
    for note in notes:
        out.print(printable(note), soft_wrap=True)
