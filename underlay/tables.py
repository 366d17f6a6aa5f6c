"""The results of experiments, for a person at a terminal."""

from pathlib import Path

from rich.text import Text

from basestation.summary import Summary
from basestation.terminal import console, label, number, table, with_interval
from underlay.experiments.capacity import LEAST_FACTOR, Capacity
from underlay.experiments.estimates import cost_of, delay_of
from underlay.experiments.paper import Claim
from underlay.experiments.sweep import PointResult
from underlay_core.scenario.schema import Scenario
from underlay_core.wording import name_users, printable

_USERS_SHOWN = 3  # with more, only the CSV has each user's delay
_POINTS_SHOWN = 60


def print_sweep(results: list[PointResult], folder: Path) -> None:
    keys, users = list(results[0].point), max(len(result.users) for result in results)
    shown = range(users if users <= _USERS_SHOWN else 0)
    made = table(
        *keys, "cost", *(f"delay {user + 1}" for user in shown), "bounds", words=("bounds",)
    )
    for result in results[:_POINTS_SHOWN]:
        missed = [user + 1 for user in result.users if result.verdict(user) == "missed"]
        overloaded = any(run.overloaded for run in result.runs)
        made.add_row(
            *(printable(str(value)) for value in result.point.values()),
            "-" if overloaded else with_interval(*cost_of(result.runs)),
            *(
                with_interval(*delay_of(result.runs, u)) if u in result.users else "-"
                for u in shown
            ),
            Text("failed", "bold red") if result.error else _bounds(missed, overloaded),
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
    delays = (f"delay {user + 1}" for user in shown)
    made = table("policy", "cost", *above, *delays, "bounds", words=("policy", "bounds"))
    for summary in summaries:
        cost = None if summary.overloaded else summary.cost
        made.add_row(
            printable(summary.policy),
            number(cost),
            *([f"{cost / bound - 1:+.1%}" if cost else "-"] if bound else []),
            *(number(summary.users[user].mean_delay) for user in shown),
            _bounds([u.id for u in summary.users if u.verdict == "missed"], summary.overloaded),
        )
    _print(
        made,
        f"The least cost of any scheduler is {bound:.3f}."
        if bound
        else f"No lower bound: {why_none}.",
        f"{summaries[0].slots:,} slots each. Wrote {folder}/compare.csv and compare.png",
    )


def print_capacity(found: Capacity, scenario: Scenario) -> None:
    policy = printable(Path(scenario.policy.name).name)
    if found.factor is None:
        print(f"Under {policy} the bounds are not met, even at {LEAST_FACTOR:.1%} of the traffic.")
    else:
        size = f"a factor of {found.factor:#.4g}, to {found.factor * found.load:.3g} packets a slot"
        if found.factor >= 1:
            print(f"Under {policy}, all traffic can grow by {size}.")
        else:
            print(
                f"Under {policy} the bounds are not met as they stand. "
                f"Traffic must shrink by {size}."
            )
    if found.first_to_fail is None:
        print("No bound was missed before the limit on rates was reached.")
    else:
        user = label(found.first_to_fail, scenario.users[found.first_to_fail - 1].name)
        print(f"User {user} fails first, at a factor of {found.fails_at:#.4g}.")
    print(f"{len(found.trials)} trials of {scenario.length:,} slots.")


def _bounds(missed: list[int], overloaded: bool) -> Text:
    if overloaded:
        return Text("overloaded", "bold red")
    return Text(f"missed by {name_users(missed)}", "red") if missed else Text("kept", "green")


def _print(made: object, *notes: str) -> None:
    out = console()
    out.print(made, "")
    for note in notes:
        out.print(printable(note), soft_wrap=True)
