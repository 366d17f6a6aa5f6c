import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from underlay_core.model.rounding import snap_all
from underlay_core.model.streams import BLOCK
from underlay_core.model.traffic import (
    OnOff,
    Periodic,
    Poisson,
    arrival_times,
    arrived_before,
    recall_arrivals,
)


def draw(traffic, blocks):
    return np.concatenate([arrival_times(traffic, 1, 1, block) for block in range(blocks)])


def per_slot(times, blocks):
    return np.bincount(times.astype(int), minlength=blocks * BLOCK)


def test_poisson_gaps_are_exponential():
    assert (
        stats.kstest(np.diff(draw(Poisson(rate=0.7), 8)), stats.expon(scale=1 / 0.7).cdf).pvalue
        > 0.001
    )


def test_poisson_counts_vary_from_block_to_block():
    counts = [len(arrival_times(Poisson(rate=0.01), 1, 1, block)) for block in range(2000)]
    assert np.var(counts) == pytest.approx(0.01 * BLOCK, rel=0.1)


@given(st.floats(0.3, 20_000), st.integers(1, 3), st.floats(0, 10_000))
def test_periodic_traffic_neither_skips_nor_repeats_a_beat(period, packets, phase):
    beats = snap_all(phase + period * np.arange(3 * BLOCK / period + 1))
    found = draw(Periodic(period=period, packets=packets, phase=phase), 3)
    np.testing.assert_array_equal(found, np.repeat(beats[beats < 3 * BLOCK], packets))


def test_on_off_traffic_has_the_mean_and_autocovariance_of_its_markov_chain():
    counts = per_slot(draw(OnOff(rate=1, mean_on=20, mean_off=60), 100), 100)
    assert counts.mean() == pytest.approx(1, rel=0.03)
    for lag in (1, 10, 30):
        known = 4**2 * 0.25 * 0.75 * np.exp(-lag * (1 / 20 + 1 / 60))
        assert np.cov(counts[:-lag], counts[lag:])[0, 1] == pytest.approx(known, abs=0.12)


def test_a_burst_outlasts_its_block():
    counts = per_slot(draw(OnOff(rate=1, mean_on=1e5, mean_off=1e5), 200), 200)
    is_on = counts.reshape(-1, 64).any(axis=1)
    assert 8 <= np.count_nonzero(np.diff(is_on)) <= 28  # about 16 changes in 1.6 million slots


def test_a_packet_can_be_sent_from_the_slot_after_its_arrival():
    assert arrived_before(np.array([0.0, 0.99, 1.0, 3.5]), 0, 6).tolist() == [0, 2, 3, 3, 4, 4]
    assert arrived_before(np.array([0.0, 0.99, 1.0, 3.5]), 2, 2).tolist() == [3, 3]


@given(st.integers(1, 3 * BLOCK), st.randoms())
def test_arrival_times_are_recalled_from_sequence_numbers(slot, random):
    times = draw(Poisson(rate=0.01), 3)
    arrived = int((times < slot).sum())
    seqs = np.array(sorted(random.sample(range(arrived), arrived // 20)), dtype=np.int64)
    recalled = recall_arrivals(Poisson(rate=0.01), 1, 1, slot, arrived, seqs)
    np.testing.assert_array_equal(recalled, times[seqs])
