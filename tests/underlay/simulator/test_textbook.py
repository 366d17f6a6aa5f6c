"""The bundled textbook problems meet their closed forms, also with other numbers than theirs."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import underlay

NAT = 1000  # packets, in the scenarios that are compared in nats


def run(name, **changes):
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return underlay.simulate(underlay.load_scenario(name, dotted), record=False).summary


def total(summary):
    return sum(user.throughput for user in summary.users)


def mean_over_best_of(users, function, above=0.0):
    """E[function(γ); γ > above], where γ is the largest of so many unit exponentials."""

    def weighed(gain):
        return function(gain) * users * math.exp(-gain) * (-math.expm1(-gain)) ** (users - 1)

    return integrate.quad(weighed, above, 60)[0]


def water_filling(users, power):
    def spent(cutoff):
        return mean_over_best_of(users, lambda gain: 1 / cutoff - 1 / gain, cutoff)

    cutoff = optimize.brentq(lambda cutoff: spent(cutoff) - users * power, 1e-3, 20)
    return mean_over_best_of(users, lambda gain: math.log(gain / cutoff), cutoff)


def test_the_formulas_give_the_published_values():
    assert mean_over_best_of(4, math.log1p) == pytest.approx(1.0594, abs=1e-4)
    assert [water_filling(1, 1), water_filling(2, 1)] == pytest.approx([0.7129, 1.2928], abs=1e-4)
    assert delivered_in_frames(0.8, 0.5, 3) == pytest.approx([0.992, 0.680])


@pytest.mark.parametrize("users", [2, 3])
def test_the_longest_connected_queue_is_stable_up_to_the_chance_that_a_link_is_on(users):
    edge = 1 - 0.5**users
    below, above = (
        run("longest-queue", user__count=users, user__traffic__rate=share * edge / users)
        for share in (0.99, 1.01)
    )
    assert not below.overloaded and above.overloaded
    assert total(above) == pytest.approx(edge, rel=0.01)


@pytest.mark.parametrize("users", [4, 1, 10])
def test_multiuser_diversity(users):
    found = total(run("multiuser-diversity", user__count=users)) / NAT
    assert found == pytest.approx(mean_over_best_of(users, math.log1p), rel=0.01)


@pytest.mark.parametrize("users", [4, 8])
@pytest.mark.slow
def test_proportional_fair_gains_the_harmonic_number_on_round_robin(users):
    fair, in_turn = (
        total(run("proportional-fair", user__count=users, policy=policy))
        for policy in ("proportional-fair", "round-robin")
    )
    assert fair / in_turn == pytest.approx(sum(1 / k for k in range(1, users + 1)), rel=0.01)


@pytest.mark.parametrize(("users", "power"), [(1, 1), (2, 1), (1, 0.1), (4, 5)])
def test_water_filling(users, power):
    summary = run("water-filling", user__count=users, user__mean_power_limit=power)
    assert total(summary) / NAT == pytest.approx(water_filling(users, power), rel=0.02)
    assert [user.mean_power for user in summary.users] == pytest.approx([power] * users, rel=0.015)


def test_water_filling_on_a_slow_channel():
    """The bad state gets no power, so the good one gets 2 for half of the time."""
    slow = {"model": "markov", "gains": [0.1, 2], "transitions": [[0.99, 0.01], [0.01, 0.99]]}
    summary = run("water-filling", user__direct=slow, slots=3_000_000)
    assert total(summary) / NAT == pytest.approx(math.log(1 + 2 * 2) / 2, rel=0.02)


def delivered_in_frames(first, second, slots):
    """The chance for each of two users in turn, over all outcomes of a frame's attempts."""
    chances = [0.0, 0.0]
    for outcomes in itertools.product([True, False], repeat=slots):
        chance, done = 1.0, 0
        for is_lucky in outcomes:
            success = (first, second, 0.5)[min(done, 2)]
            chance *= success if is_lucky else 1 - success
            done += is_lucky
        chances = [chances[0] + chance * (done >= 1), chances[1] + chance * (done >= 2)]
    return chances


@pytest.mark.parametrize(("first", "second", "slots"), [(0.8, 0.5, 3), (0.4, 0.9, 5)])
def test_timely_throughput(first, second, slots):
    frames = {"user__deadline": slots, "user__traffic__period": slots}
    summary = run("timely-throughput", user__1__success=first, user__2__success=second, **frames)
    wanted = pytest.approx(delivered_in_frames(first, second, slots), rel=0.01)
    assert [user.throughput * slots for user in summary.users] == wanted
    assert [1 - user.loss for user in summary.users] == wanted


def test_largest_debt_keeps_loss_bounds_that_neither_fixed_order_keeps():
    """With user 2 first, user 1 would get 0.68 of the 0.90 that it needs."""
    assert delivered_in_frames(0.5, 0.8, 3)[1] < 0.9
    assert not run("timely-throughput").within_limits
    assert {u.verdict for u in run("timely-throughput", policy="largest-debt").users} == {"met"}


@pytest.mark.parametrize(("rate", "success"), [(0.5, 0.5), (0.2, 0.9), (1, 1)])
def test_the_age_of_information(rate, success):
    [user] = run("age-of-information", user__traffic__rate=rate, user__success=success).users
    assert user.mean_age == pytest.approx(1 / rate + 1 / success - 1, rel=0.01)
    assert (user.verdict, user.loss) == (None, 0)


def test_max_age_gives_sources_that_always_have_an_update_the_age_of_round_robin_with_retries():
    """That is (N + 1) / (2p), as in Kadota et al. (2018) for N alike users."""
    summary = run("age-of-information", user__count=4, user__traffic__rate=1)
    assert [user.mean_age for user in summary.users] == pytest.approx([5] * 4, rel=0.01)


def test_max_age_comes_near_the_least_age_on_unequal_links():
    """No policy is below (Σ 1/√p)² / 2N + 1/2, by the same paper."""
    unequal = {"user__count": 2, "user__1__success": 0.9, "user__2__success": 0.1}
    users = run("age-of-information", user__traffic__rate=1, **unequal).users
    least = (0.9**-0.5 + 0.1**-0.5) ** 2 / 4 + 0.5
    assert least < (users[0].mean_age + users[1].mean_age) / 2 < 8  # serving in turn gives 10


@pytest.mark.parametrize("late", [2, 0, 1, 10])
@pytest.mark.slow
def test_stale_channel_state(late):
    summary = run("stale-csi", csi__delay=late)
    assert total(summary) == pytest.approx(1 / 2 + 0.8**late / 4, rel=0.01)


def myopic_share(channels, stay):
    """The steady state of the channels in the order in which they will be sensed."""
    states = list(itertools.product([True, False], repeat=channels))  # whether each is free
    steps = np.zeros((len(states), len(states)))
    for row, now in enumerate(states):
        order = now if now[0] else (*now[1:], now[0])
        for column, then in enumerate(states):
            steps[row, column] = np.where(np.equal(order, then), stay, 1 - stay).prod()
    return np.linalg.matrix_power(steps, 4096)[0, : len(states) // 2].sum()


@pytest.mark.parametrize(
    ("channels", "stay", "wanted"), [(2, 0.8, 0.65), (3, 0.8, 0.6938), (5, 0.9, None)]
)
def test_myopic_sensing(channels, stay, wanted):
    exact = myopic_share(channels, stay)
    assert exact == pytest.approx(wanted or exact, abs=1e-4)
    stays = {f"channel__primary__mean_{state}": 1 / (1 - stay) for state in ("on", "off")}
    summary = run("myopic-sensing", channel__count=channels, **stays)
    assert total(summary) == pytest.approx(exact, rel=0.01) and summary.is_protected


def bits_with_sensing_for(time_ms):
    snr = 10**-1.5
    threshold = math.sqrt(2 * snr + 1) * stats.norm.isf(0.9) + snr * math.sqrt(time_ms * 6000)
    return (1 - time_ms / 100) * 0.8 * stats.norm.cdf(threshold) * math.log2(101)


@pytest.mark.slow
def test_sensing_against_throughput_has_its_peak():
    times = [0.5, 2, 2.57, 3.2, 20]
    summaries = [run("sensing-time", sensing__time_ms=time_ms) for time_ms in times]
    bits = [summary.users[0].throughput_kbps / 6000 for summary in summaries]
    assert bits == pytest.approx(list(map(bits_with_sensing_for, times)), rel=0.01)
    assert max(bits) == bits[2] == pytest.approx(5.166, rel=0.01)
    assert all(summary.is_protected for summary in summaries)
