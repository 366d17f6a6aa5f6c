import math

import numpy as np
import pytest
from scipy import special, stats

from underlay_core.model.fading import Constant, LogNormal, Nakagami, Rayleigh, Rician
from underlay_core.model.streams import Purpose, Stream

SIGMA = 6 * math.log(10) / 10
KNOWN = [
    (Rayleigh(mean=4), stats.expon(scale=4)),
    (Rayleigh(mean_db=10), stats.expon(scale=10)),
    (Rician(mean=2, k=5), stats.ncx2(2, 10, scale=2 / 12)),
    (Rician(mean=1, k=200), stats.ncx2(2, 400, scale=1 / 402)),
    (Nakagami(mean=3, m=2.5), stats.gamma(2.5, scale=3 / 2.5)),
    (Nakagami(mean=1, m=0.5), stats.gamma(0.5, scale=2)),
    (LogNormal(mean=2, sigma_db=6), stats.lognorm(SIGMA, scale=2 * math.exp(-(SIGMA**2) / 2))),
]


def draw(model, blocks=4, seed=1, user=1, purpose=Purpose.DIRECT):
    stream = Stream(seed, user, purpose)
    return np.concatenate([model.gains(stream, block, 10) for block in range(blocks)])


@pytest.mark.parametrize(("model", "known"), KNOWN)
def test_gains_follow_their_distribution(model, known):
    assert stats.kstest(draw(model), known.cdf).pvalue > 0.001


@pytest.mark.parametrize(("model", "known"), KNOWN)
def test_the_seedless_table_is_the_same_distribution(model, known):
    points, weights = model.distribution()
    assert points @ weights == pytest.approx(known.mean(), rel=1e-4)
    assert np.abs(np.cumsum(weights) - weights / 2 - known.cdf(points)).max() < 1e-3


def test_a_constant_gain_does_not_fade():
    assert set(draw(Constant(mean_db=20))) == {100.0}


def test_doppler_fading_is_rayleigh_with_clarkes_autocorrelation():
    gains = draw(Rayleigh(mean=2, doppler_hz=5), blocks=16)
    assert stats.kstest(gains, stats.expon(scale=2).cdf).statistic < 0.015
    for lag in (1, 2, 4, 8, 12, 20):
        known = special.j0(2 * np.pi * 5 * 0.01 * lag) ** 2
        assert np.corrcoef(gains[:-lag], gains[lag:])[0, 1] == pytest.approx(known, abs=0.04)


def test_doppler_fading_runs_smoothly_from_block_to_block():
    assert np.abs(np.diff(draw(Rayleigh(mean=1, doppler_hz=0.01)))).max() < 0.01


def test_seeds_users_purposes_and_blocks_are_independent():
    model = Rayleigh(mean=1)
    others = [draw(model, seed=2), draw(model, user=2), draw(model, purpose=Purpose.INTERFERENCE)]
    blocks = np.concatenate([draw(model), *others]).reshape(16, -1)
    assert np.abs(np.corrcoef(blocks) - np.eye(16)).max() < 0.05
