from pathlib import Path

import pytest

import underlay
from basestation.scheduling.policies import rivals
from tests.support import cli
from tests.support.scenarios import paper
from underlay.experiments.lower_bound import lower_bound, why_no_bound
from underlay.simulator.runner import summarise


@pytest.mark.parametrize(("rate", "least"), [(0.1, 0.384), (0.5, 0.661), (1, 0.934)])
@pytest.mark.slow
def test_channel_aware_is_within_2_percent_of_the_least_cost(rate, least):
    scenario = paper(2_000_000, user__traffic__rate=rate, policy="channel-aware")
    bound, summary = lower_bound(scenario), summarise(scenario)
    assert bound == pytest.approx(least, abs=0.001)
    assert summary.within_limits and 0.995 * bound < summary.cost < 1.02 * bound


@pytest.mark.parametrize(
    "changes", [{"user__count": 2}, {"user__buffer": 3}, {"user__1__direct__doppler_hz": 5}]
)
def test_there_is_no_bound_where_the_method_does_not_hold(changes):
    assert why_no_bound(paper(**changes))


@pytest.mark.parametrize("name", ["eight-users", "thirty-two-users"])
def test_channel_aware_is_the_cheapest_among_many_unequal_users(name):
    runs = {p: summarise(underlay.load_scenario(name, {"policy": p})) for p in rivals(paper())}
    ours = runs.pop("channel-aware")
    others = [run.cost for run in runs.values() if run.within_limits]
    assert ours.within_limits and len(others) >= 2 and ours.cost < min(others)


def test_channel_aware_holds_a_tight_bound_for_a_rare_sender():
    changes = {
        "user__1__traffic__rate": 0.02,
        "user__2__traffic__rate": 4,
        "policy": "channel-aware",
    }
    free = summarise(paper(500_000, user__1__cost__weight=1e-4, policy__V=10_000, **changes))
    held = summarise(
        paper(
            500_000,
            user__1__cost__weight=1e-4,
            policy__V=10_000,
            user__1__delay_bound=0.62,
            **changes,
        )
    )
    assert free.users[0].mean_delay > 0.64
    assert held.users[0].mean_delay == pytest.approx(0.62, abs=0.005)


def test_compare_ranks_the_policies_and_shows_the_bound():
    named = ("--policy", "doic", "--policy", "channel-aware", "--policy", "round-robin")
    shown = cli.underlay("compare", "paper", *named, "--slots", 200_000, "--out", "c").stdout
    assert shown.index("channel-aware") < shown.index("doic") < shown.index("round-robin")
    assert "missed (user 1" in shown and "least cost of any scheduler is 0.93" in shown
    assert len(Path("c/compare.csv").read_text().splitlines()) == 7
    assert Path("c/compare.png").stat().st_size > 10_000


@pytest.mark.slow
def test_channel_aware_carries_three_times_doics_load():
    doic, ours = (
        cli.underlay("capacity", "paper", "--policy", policy, "--slots", 300_000, "--json").json
        for policy in ("doic", "channel-aware")
    )
    assert doic["factor"] == pytest.approx(1.05, abs=0.04)
    assert doic["fails_at"] / doic["factor"] <= 1.01
    assert ours["factor"] >= 3 * doic["factor"]


@pytest.mark.parametrize(("bound", "told"), [(1, "traffic shrinks"), (0.4, "no trial passes")])
def test_capacity_says_when_the_bounds_are_not_met(bound, told):
    options = (
        "--policy",
        "fixed-priority",
        "--set",
        f"user.2.delay_bound={bound}",
        "--slots",
        50_000,
    )
    shown = cli.underlay("capacity", "paper", *options).stdout
    assert told in shown and "ser 2 is the first not to pass" in shown


@pytest.mark.slow
def test_paper_draws_its_figures_and_leaves_open_what_its_runs_cannot_show():
    claims = cli.underlay(
        "paper", "--slots", 30_000, "--seeds", 1, "--workers", 1, "--out", "p", "--json"
    ).json
    holds = {claim["claim"]: claim["holds"] for claim in claims}
    assert holds["The primary user is always protected"]
    assert not holds["The constrained cost is higher from λ = 0.6"]
    outcomes = {claim["claim"]: claim["outcome"] for claim in claims}
    assert outcomes["The primary user is always protected"] == "kept"
    assert outcomes["10% error costs 20% at λ = 1"] == "open"  # one seed has no spread
    names = {
        f"{stem}.{kind}" for stem in ("delay", "cost", "theorem") for kind in ("png", "pdf", "csv")
    }
    assert {path.name for path in Path("p").iterdir()} == names
