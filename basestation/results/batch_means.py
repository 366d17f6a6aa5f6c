"""A 95% interval for a ratio, such as delay per packet, from batches of one correlated run.

The adjustments for correlation and skew are those of Skart: A. Tafazzoli and J. R. Wilson,
"Skart: A skewness- and autoregression-adjusted batch-means procedure for simulation analysis".
"""

import math
from typing import NamedTuple

import numpy as np

from underlay_core.arrays import Floats

# Student's t at 97.5%, from 1 degree of freedom. Importing SciPy would take a node past 60 MB.
STUDENT_T = (
    12.7062, 4.30265, 3.18245, 2.77645, 2.57058, 2.44691, 2.36462, 2.306, 2.26216, 2.22814,
    2.20099, 2.17881, 2.16037, 2.14479, 2.13145, 2.11991, 2.10982, 2.10092, 2.09302, 2.08596,
    2.07961, 2.07387, 2.06866, 2.0639, 2.05954, 2.05553, 2.05183, 2.04841, 2.04523, 2.04227,
    2.03951, 2.03693,
)  # fmt: skip

_MOST_CORRELATION = 0.9  # the adjustment has a pole at 1
_ROUNDING = 1e-9  # relative differences between batches below this are not variation


class Interval(NamedTuple):
    """A mean with its 95% interval. That is lopsided, and `half_width` is its longer side."""

    mean: float
    half_width: float | None = None
    lower: float = 0.0

    @property
    def upper(self) -> float:
        return math.inf if self.half_width is None else self.mean + self.half_width


def interval(sums: Floats, counts: Floats) -> Interval:
    """Estimate Σ sums / Σ counts, from a sum and a count a batch. Some count must be above 0."""
    mean, batches = float(sums.sum() / counts.sum()), len(sums)
    degrees = min(int(np.count_nonzero(counts)) - 1, len(STUDENT_T))
    if degrees == 0:
        return Interval(mean)
    residuals = _residuals(sums, counts)
    squares = float(residuals @ residuals)
    if squares == 0:
        return Interval(mean, 0.0, mean)

    correlation = min(max(_von_neumann(residuals), 0.0), _MOST_CORRELATION)
    variance = squares * batches / (batches - 1) * (1 + correlation) / (1 - correlation)
    error, t = math.sqrt(variance) / float(counts.sum()), STUDENT_T[degrees - 1]
    skew = float(np.sum(residuals**3)) / squares**1.5 / 6
    longer_side = max(_skewed(t, skew), -_skewed(-t, skew))
    # On a logarithmic scale the lower end stays above 0, however wide the interval is.
    return Interval(mean, longer_side * error, mean * math.exp(-t * error / mean))


def lag_1_correlation(sums: Floats, counts: Floats) -> float:
    """Estimate the correlation between neighbouring batches."""
    return _von_neumann(_residuals(sums, counts)) if counts.any() else 0.0


def _residuals(sums: Floats, counts: Floats) -> Floats:
    residuals: Floats = sums - sums.sum() / counts.sum() * counts
    is_rounding = np.abs(residuals).max() <= _ROUNDING * sums.sum()
    return np.zeros_like(sums) if is_rounding else residuals


def _von_neumann(residuals: Floats) -> float:
    steps, squares = np.diff(residuals), float(residuals @ residuals)
    return 1 - float(steps @ steps) / (2 * squares) if squares else 0.0


def _skewed(t: float, skew: float) -> float:
    """Apply Willink's transformation to a quantile. `skew` is a sixth of the mean's skewness."""
    if abs(skew) < _ROUNDING:
        return t
    return (math.cbrt(1 + 6 * skew * (t - skew)) - 1) / (2 * skew)
