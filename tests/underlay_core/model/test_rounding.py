"""A time that is whole in the user's units is whole in slots. Fractions give the right values."""

from fractions import Fraction

import numpy as np
import pytest

from tests.support.scenarios import scenario, user
from tests.support.traces import gains, traffic
from underlay_core.model.streams import BLOCK
from underlay_core.model.traffic import Periodic, arrival_times


def assert_beats(model, period, phase=0):
    """In the first block, and in one that is far into a run."""
    for block in (0, 1000):
        first = max(-((phase - block * BLOCK) // period), 0)
        found = arrival_times(model, 1, 1, block)
        exact = [phase + period * beat for beat in range(first, first + len(found) + 1)]
        assert exact.pop() >= (block + 1) * BLOCK
        assert np.floor(found).tolist() == [time // 1 for time in exact]
        assert (found % 1 == 0).tolist() == [time % 1 == 0 for time in exact]


@pytest.mark.parametrize(("kbps", "slot_ms"), [("400", "10"), ("64", "0.5"), ("900", "0.3")])
def test_periodic_traffic_in_kbps_keeps_its_beat(kbps, slot_ms):
    settings = user(traffic={"model": "periodic", "kbps": float(kbps)})
    built = scenario(settings, radio={"bandwidth_mhz": 10, "slot_ms": float(slot_ms)})
    assert_beats(built.users[0].traffic, 12_000 / Fraction(kbps) / Fraction(slot_ms))


@pytest.mark.parametrize(("period", "phase"), [("7/10", "1/10"), ("4/3", "0"), ("49", "0")])
def test_a_beat_that_falls_on_a_slots_edge_is_on_it(period, phase):
    period, phase = Fraction(period), Fraction(phase)
    assert_beats(Periodic(period=float(period), phase=float(phase)), period, phase)
    by_rate = Periodic(rate=float(1 / period), phase=float(phase))
    assert_beats(by_rate.scaled(0.3), period / Fraction("0.3"), phase)


@pytest.mark.parametrize(
    ("content", "slot_ms", "keys", "period"),
    [
        ("0\n4\n8\n", 3, {"unit": "ms"}, "4/3"),
        ("0\n0.007\n", 10, {"unit": "s", "speed": 0.1}, "7"),
        ("0\n1\n", 3, {"unit": "ms", "speed": 0.1}, "10/3"),
        ("0\n", 10, {"unit": "slots", "period": 3.3, "speed": 1.1}, "3"),
        ("1234567.01\n1234567.013\n", 1, {"unit": "s", "start": 1234567.01}, "3"),
        ("09:00:00.1\n09:00:00.1007\n", 0.3, {}, "7/3"),
    ],
)
def test_a_trace_keeps_its_beat_at_any_speed_and_in_any_repeat(content, slot_ms, keys, period):
    assert_beats(traffic(content, {"slot_ms": slot_ms}, repeat=True, **keys), Fraction(period))


def test_bounds_in_milliseconds_are_whole_slots():
    settings = user(delay_bound_ms=0.3, deadline_ms=0.7)
    del settings["delay_bound"]
    [found] = scenario(settings, radio={"bandwidth_mhz": 10, "slot_ms": 0.1}).users
    assert (found.delay_bound, found.deadline) == (3, 7)


def test_a_mahimahi_trace_lasts_a_whole_number_of_slots_of_a_third():
    found = gains("1\n2\n", {"slot_ms": 1 / 3}, unit="mahimahi").samples.values
    assert (found > 0).tolist() == [True, False, False] * 2
