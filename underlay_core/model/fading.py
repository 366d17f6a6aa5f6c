"""Fading models. Each gives a block of power gains, and its distribution without any seed."""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec import Meta

from underlay_core.arrays import Floats
from underlay_core.limits import Decibels, Positive
from underlay_core.model.streams import BLOCK, Stream
from underlay_core.model.trace import TraceSource
from underlay_core.section import Section

GRID_POINTS = 2000
SCATTERERS = 64
RATE_UNITS = ("cqi", "mahimahi", "mbps")  # of traces that hold rates, and no path gains


class Distribution(NamedTuple):
    """A distribution as ascending points and their probabilities."""

    points: Floats
    weights: Floats


def from_db(decibels: float) -> float:
    return math.pow(10.0, decibels / 10.0)


class _Model(Section, frozen=True, kw_only=True, tag_field="model"):
    """A model that is scaled by its mean power gain."""

    mean: Positive | None = None
    mean_db: Decibels | None = None

    def __post_init__(self) -> None:
        self._require_one_of("mean", "mean_db")

    @property
    def mean_gain(self) -> float:
        return from_db(self.mean_db or 0.0) if self.mean is None else self.mean

    def cycle(self, slot_ms: float) -> float:
        """About how many slots it takes for the gain to be a new one."""
        return 1.0

    def _tabulate(self, unit_points: Floats, density: Floats) -> Distribution:
        """From a density on a logarithmic grid, whose cells are as wide as their points."""
        weights = density * unit_points
        return Distribution(self.mean_gain * unit_points, weights / weights.sum())


def _grid(low: float, high: float) -> Floats:
    return np.exp(np.linspace(math.log(low), math.log(high), GRID_POINTS))


class Rayleigh(_Model, frozen=True, kw_only=True, tag="rayleigh"):
    """Exponential power gain: independent from slot to slot, or correlated by `doppler_hz`."""

    doppler_hz: Annotated[float, Meta(gt=0, le=100_000)] | None = None

    def gains(self, stream: Stream, block: int, slot_ms: float) -> Floats:
        if self.doppler_hz is None:
            gains = stream.block(block).standard_exponential(BLOCK)
        else:
            gains = _clarke_gains(stream, block, self.doppler_hz * slot_ms / 1000)
        gains *= self.mean_gain
        return gains

    def cycle(self, slot_ms: float) -> float:
        return 1000 / (self.doppler_hz * slot_ms) if self.doppler_hz else 1.0

    def distribution(self) -> Distribution:
        x = _grid(1e-8, 30)
        return self._tabulate(x, np.exp(-x))


def _clarke_gains(stream: Stream, block: int, cycles_per_slot: float) -> Floats:
    """|h|² of Clarke's model, whose amplitude h has the autocorrelation J0(2π·f·lag).

    h is a sum of waves from evenly spread directions, so it is a function of the slot alone.
    """
    draw = stream.once()
    directions = np.pi * (np.arange(SCATTERERS) + draw.random(SCATTERERS)) / SCATTERERS
    phases = 2 * np.pi * draw.random(SCATTERERS)
    speeds = 2 * np.pi * cycles_per_slot * np.cos(directions)

    # With slot = coarse + fine, a few exponentials a wave are enough for the whole block.
    starts = np.arange(block * BLOCK, (block + 1) * BLOCK, 128)
    coarse = np.exp(1j * (np.outer(starts, speeds) + phases))
    fine = np.exp(1j * np.outer(np.arange(128), speeds))
    amplitude = np.einsum("cw,fw->cf", coarse, fine).ravel()
    gains: Floats = (amplitude.real**2 + amplitude.imag**2) / SCATTERERS
    return gains


class Rician(_Model, frozen=True, kw_only=True, tag="rician"):
    """A line of sight with `k` times the power of the scattered waves."""

    k: Annotated[float, Meta(ge=0, le=200)]

    def gains(self, stream: Stream, block: int, slot_ms: float) -> Floats:
        in_phase, quadrature = stream.block(block).standard_normal((2, BLOCK))
        power: Floats = (in_phase + math.sqrt(2 * self.k)) ** 2 + quadrature**2
        return power * (self.mean_gain / (2 * (self.k + 1)))

    def distribution(self) -> Distribution:
        sight = math.sqrt(self.k)
        scaled = _grid(max(sight - 5.5, 1e-4) ** 2, (sight + 5.5) ** 2)
        density = np.exp(-self.k - scaled) * np.i0(2 * sight * np.sqrt(scaled))
        return self._tabulate(scaled / (self.k + 1), density)


class Nakagami(_Model, frozen=True, kw_only=True, tag="nakagami"):
    """Gamma-distributed power gain of shape `m`; m = 1 is Rayleigh."""

    m: Annotated[float, Meta(ge=0.5, le=200)]

    def gains(self, stream: Stream, block: int, slot_ms: float) -> Floats:
        return stream.block(block).gamma(self.m, self.mean_gain / self.m, BLOCK)

    def distribution(self) -> Distribution:
        x = _grid(math.pow(1e-8, 1 / self.m) / 3, 3 + 30 / self.m)
        return self._tabulate(x, np.exp((self.m - 1) * np.log(x) - self.m * (x - 1)))


class LogNormal(_Model, frozen=True, kw_only=True, tag="lognormal"):
    """Shadowing: the gain in dB is normal, with deviation `sigma_db`. Its mean is linear."""

    sigma_db: Annotated[float, Meta(gt=0, le=20)]

    def gains(self, stream: Stream, block: int, slot_ms: float) -> Floats:
        return self._gain_at(stream.block(block).standard_normal(BLOCK))

    def distribution(self) -> Distribution:
        deviations = np.linspace(-7, 7, GRID_POINTS)
        weights = np.exp(-(deviations**2) / 2)
        return Distribution(self._gain_at(deviations), weights / weights.sum())

    def _gain_at(self, deviations: Floats) -> Floats:
        sigma = self.sigma_db * math.log(10) / 10
        return self.mean_gain * np.exp(sigma * deviations - sigma**2 / 2)


class Constant(_Model, frozen=True, kw_only=True, tag="constant"):
    """No fading. A gain of 0 is no path at all."""

    mean: Annotated[float, Meta(ge=0, le=1e20)] | None = None

    def gains(self, stream: Stream, block: int, slot_ms: float) -> Floats:
        return np.full(BLOCK, self.mean_gain)

    def distribution(self) -> Distribution:
        return Distribution(np.array([self.mean_gain]), np.ones(1))


class GainTrace(TraceSource, frozen=True, kw_only=True, tag="trace"):
    """Measured gains, a row for `hold` slots, starting again after the last row."""

    unit: Literal["db", "linear", "mahimahi", "cqi", "mbps"]
    offset_db: Decibels | None = None
    mean: Positive | None = None
    mean_db: Decibels | None = None
    hold: Annotated[int, Meta(ge=1, le=10**9)] = 1

    def __post_init__(self) -> None:
        if [self.offset_db, self.mean, self.mean_db].count(None) < 2:
            raise ValueError("give at most one of 'offset_db', 'mean' and 'mean_db'")

    def __hash__(self) -> int:
        return hash(self.loaded)  # `where` is a dict, which has no hash

    @property
    def mean_gain(self) -> float:
        return float(self.samples.values.mean())

    @property
    def played_hold(self) -> int:
        """The slots that each value lasts. Rates may have been spread out to a value a slot."""
        is_spread = self.unit == "mbps" and len(self.samples.values) != self.samples.rows
        return 1 if is_spread else self.hold

    def as_played(self, file: str) -> "GainTrace":
        """The values as they were understood, and only the keys that say how to play them."""
        played = self.samples.as_played()
        return GainTrace(file=file, unit="linear", hold=self.played_hold, loaded=played)

    def gains(self, stream: Stream, block: int, slot_ms: float) -> Floats:
        values = self.samples.values
        slots = np.arange(block * BLOCK, (block + 1) * BLOCK)
        return values[slots // self.played_hold % len(values)]

    def cycle(self, slot_ms: float) -> float:
        return self.played_hold if len(self.samples.values) > 1 else 1.0

    def distribution(self) -> Distribution:
        """The rows themselves; those of a long trace are pooled in narrow logarithmic cells."""
        points, counts = np.unique(self.samples.values, return_counts=True)
        weights = counts / counts.sum()
        if len(points) <= GRID_POINTS:
            return Distribution(points, weights)
        cells = np.searchsorted(_grid(points[1], points[-1]), points)
        pooled = np.bincount(cells, weights).astype(np.float64)
        used = pooled > 0
        return Distribution(np.bincount(cells, weights * points)[used] / pooled[used], pooled[used])


Fading = Rayleigh | Rician | Nakagami | LogNormal | Constant | GainTrace
