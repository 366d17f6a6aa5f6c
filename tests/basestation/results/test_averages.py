"""Throughput, power, age and fairness: against the exported record, and their intervals."""

import numpy as np
import pytest
from hypothesis import given, settings

import underlay
from tests.support.drawn import random_scenarios
from tests.support.scenarios import STEADY, scenario


def ages_of(run, user):
    packets = run.packets[(run.packets["user"] == user) & (run.packets["slot"] >= 0)]
    newest = np.zeros(run.summary.slots)
    np.maximum.at(newest, packets["slot"], np.floor(packets["arrival"]))
    return np.arange(len(newest)) - np.maximum.accumulate(newest)


@settings(max_examples=40)
@given(random_scenarios("channel-aware", textbook=True))
@pytest.mark.slow
def test_the_means_are_those_of_the_record_and_no_power_budget_is_ever_overdrawn(made):
    run = underlay.simulate(made, record=True, compile=False)
    summary, slots = run.summary, np.arange(run.summary.slots)
    for user in summary.users:
        own = run.slots[run.slots["user"] == user.id]
        power = np.bincount(own["slot"], own["power"], len(slots))
        assert user.mean_power == pytest.approx(power[summary.warmup :].mean())
        assert (power.cumsum() <= (user.mean_power_limit or np.inf) * (slots + 1 + 1e-9)).all()
        assert user.arrived == user.delivered + user.queued + user.dropped
        if user.full_buffer:
            assert user.mean_delay is user.loss is user.verdict is user.mean_age is None
            continue
        left_in = run.packets["slot"][run.packets["user"] == user.id]
        delivered = np.count_nonzero(left_in >= summary.warmup)
        assert user.throughput == pytest.approx(delivered / (len(slots) - summary.warmup))
        if user.arrived:
            assert user.mean_age == pytest.approx(ages_of(run, user.id)[summary.warmup :].mean())

    rates = np.array([user.throughput for user in summary.users])
    if rates.any():
        assert summary.fairness == pytest.approx(rates.sum() ** 2 / len(rates) / (rates @ rates))


@pytest.mark.slow
def test_the_intervals_hold_the_true_values_in_most_seeds():
    """Each user has a channel of its own, so its figures have closed forms."""
    sensor = {"traffic": {"model": "bernoulli", "rate": 0.5}, "keep": "newest", "success": 0.5}
    full = {"traffic": {"model": "full-buffer"}, "success": 0.8}
    keys = {"channel": [{"count": 2}], "radio": {"max_packets": 1}, "slots": 8000}
    keys["policy"] = {"name": "max-weight"}
    made = scenario(sensor | {"direct": STEADY}, full | {"direct": STEADY}, **keys)
    fairness = (1 / 3 + 0.8) ** 2 / 2 / (1 / 9 + 0.64)
    found = []
    for seed in range(200):
        seeded = underlay.change_scenario(made, {"seed": seed})
        summary = underlay.simulate(seeded, record=False).summary
        one, two = summary.users
        found.append(
            [
                (one.mean_age - 3, one.mean_age_ci95),
                (one.mean_power - 10 * 2 / 3, one.mean_power_ci95),
                (two.throughput - 0.8, two.throughput_ci95),
                (summary.fairness - fairness, summary.fairness_ci95),
            ]
        )
    errors, half_widths = np.transpose(found, (2, 0, 1))
    assert ((np.abs(errors) <= half_widths).mean(axis=0) > 0.92).all()
    assert (half_widths.mean(axis=0) < 3 * errors.std(axis=0)).all()
