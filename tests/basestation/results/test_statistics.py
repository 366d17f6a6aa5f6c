import numpy as np
import pytest
from scipy import stats

import underlay
from basestation.results.estimates import STUDENT_T
from tests.support.scenarios import (
    STEADY,
    one_packet_a_slot,
    paper,
    scenario,
    slotted_md1_delay,
    user,
)
from underlay.simulator.runner import summarise


def test_the_table_of_students_t_is_scipys():
    assert list(STUDENT_T) == pytest.approx(stats.t.ppf(0.975, range(1, 33)), abs=1e-5)


def test_the_summary_agrees_with_the_packets_sent_after_the_warmup():
    run = underlay.simulate(paper(30_000))
    for found in run.summary.users:
        delays = run.packets["delay"][
            (run.packets["user"] == found.id) & (run.packets["slot"] >= 9000)
        ]
        assert found.mean_delay == pytest.approx(delays.mean(), rel=1e-10)
        assert found.delay_p99 == pytest.approx(np.quantile(delays, 0.99), rel=0.01)


@pytest.mark.parametrize("rate", [0.2, 0.5, 0.8])
def test_one_user_agrees_with_queueing_theory(rate):
    [found] = summarise(one_packet_a_slot(rate, slots=2_000_000, warmup=1000)).users
    assert found.mean_delay == pytest.approx(slotted_md1_delay(rate), rel=0.015)


def test_one_fading_user_agrees_with_its_markov_chain():
    rate, size = 3.0, 150
    at_least = np.exp(-np.expm1(np.arange(size + 1) / 4) / 5)  # P = 5, B = 4, Rayleigh of mean 1
    served = np.zeros((size, size))
    for queue in range(size):
        served[queue, queue:0:-1] = -np.diff(at_least)[:queue]
        served[queue, 0] = at_least[queue]
    arriving = stats.poisson.pmf(np.arange(size) - np.arange(size)[:, None], rate)
    left = np.linalg.matrix_power(arriving @ served, 4096)[0]
    known = 0.5 + left @ np.arange(size) / left.sum() / rate

    settings = user(traffic={"model": "poisson", "rate": rate}, interference=STEADY)
    [found] = summarise(scenario(settings, radio={"packets_per_nat": 4}, slots=1_000_000)).users
    assert found.mean_delay == pytest.approx(known, rel=0.01)


@pytest.mark.parametrize(("bound", "verdict"), [(0.9, "missed"), (1.0, "at_bound"), (1.1, "met")])
def test_a_verdict_needs_the_whole_interval(bound, verdict):
    made = underlay.change_scenario(
        one_packet_a_slot(0.5, slots=200_000), {"user.delay_bound": bound}
    )
    assert summarise(made).users[0].verdict == verdict


def test_a_user_without_traffic_has_no_data():
    summary = summarise(paper(user__1__traffic__rate=0))
    assert (summary.users[0].verdict, summary.users[0].mean_delay) == ("no_data", None)
    assert summary.cost == summary.users[1].mean_delay ** 2 / 2


@pytest.mark.parametrize("buffer", [50, 100_000])
def test_a_growing_queue_is_missed_whatever_its_delays_say(buffer):
    changes = {"user.delay_bound": 1e9, "user.buffer": buffer}
    summary = summarise(underlay.change_scenario(one_packet_a_slot(1.2, slots=20_000), changes))
    assert summary.overloaded and summary.users[0].verdict == "missed"


def test_a_queue_that_is_never_empty_need_not_be_overloaded():
    summary = summarise(
        paper(20_000, user__traffic__rate=30, radio__packets_per_nat=200, policy="max-weight")
    )
    assert summary.frames == 0 and not summary.overloaded
