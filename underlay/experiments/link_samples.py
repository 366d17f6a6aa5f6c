"""A fair sample of the slots of one link pair, from which means can be taken without a seed.

Random fading is sampled at evenly spread quantiles, which is far more exact than random draws.
Traces and a periodic primary user are all read at the same slots, so that what goes together in
them stays together. So is the way of a user who moves: both its links are read at the same places.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from underlay_core.arrays import Floats, Ints
from underlay_core.model.chain import chain_of
from underlay_core.model.fading import Fading, GainTrace, MarkovGain, Rayleigh
from underlay_core.model.links import Csi, LinkPair
from underlay_core.model.primary import Activity, ActivityTrace, Alternating
from underlay_core.model.streams import BLOCK, Purpose, Stream
from underlay_core.model.track import Moving, Receiver, Track, fading_of

SAMPLES = 8 * BLOCK
_LONGEST_WHOLE_PERIOD = 2**21  # slots; of longer traces, only some slots are read
_PRIMES = (2, 3, 5, 7, 11, 13)  # multiples of their roots fill a cube evenly
_STRIDE = math.sqrt(17) % 1  # of a round trip, between samples; the next prime keeps them even too


class LinkSamples(NamedTuple):
    """The true and estimated gains in each sampled slot, and the chance that the PU is on then."""

    direct: Floats
    direct_estimate: Floats
    interference: Floats
    interference_estimate: Floats
    chance_on: Floats


def sample_links(pair: LinkPair, primary: Activity, csi: Csi, slot_ms: float) -> LinkSamples:
    """Sample a user's two links on one channel, together with that channel's primary user."""
    models: list[Fading | Activity] = [
        fading_of(pair.direct),
        fading_of(pair.interference),
        primary,
    ]
    period = math.lcm(*map(_period_of, models))
    slots = _slots_to_read(period)
    quantiles = (np.modf((np.arange(len(slots)) + 0.5) * math.sqrt(p))[0] for p in _PRIMES)

    gains: list[Floats] = []
    for link, purpose in (
        (pair.direct, Purpose.DIRECT_ERROR),
        (pair.interference, Purpose.INTERFERENCE_ERROR),
    ):
        now, earlier = _now_and_earlier(fading_of(link), slots, quantiles, csi.lag, slot_ms)
        if isinstance(link, Moving):
            now = now * _path_gains(link.track, link.receiver, period, 0)
            earlier = earlier * _path_gains(link.track, link.receiver, period, csi.lag)
        gains += [now, earlier * _errors(csi, purpose, len(slots))]

    return LinkSamples(gains[0], gains[1], gains[2], gains[3], _chance_on(primary, slots))


def _chance_on(primary: Activity, slots: Ints) -> Floats:
    """Give the probability that the primary user is on, in each of these slots."""
    if isinstance(primary, ActivityTrace | Alternating):
        return primary.at(slots).astype(np.float64)
    return np.full(len(slots), primary.rhythm().duty_cycle)


def _period_of(model: Fading | Activity) -> int:
    """Give the slots after which a model repeats. A random one is alike in every slot."""
    if isinstance(model, GainTrace):
        return len(model.samples.values) * model.played_hold
    if isinstance(model, ActivityTrace):
        return len(model.samples.values) * model.hold
    if isinstance(model, Alternating):
        return model.on + model.off
    return 1


def _slots_to_read(period: int) -> Ints:
    """Choose whole periods of the models, or if those are too long, slots from all over them."""
    if period <= _LONGEST_WHOLE_PERIOD:
        return np.arange(math.ceil(SAMPLES / period) * period)
    return np.random.default_rng(0).integers(min(period, 2**62), size=_LONGEST_WHOLE_PERIOD // 4)


@functools.lru_cache(maxsize=8)  # a user's channels share its direct path
def _path_gains(track: Track, receiver: Receiver, period: int, lag: int) -> Floats:
    """Give a moving user's path gain `lag` slots before each sampled slot.

    The samples are spread over thousands of round trips. Each is moved by whole periods of the
    other models, so that a path stays in step with a trace or with a periodic primary user.
    """
    slots = np.zeros(1)
    if track.step:
        in_period = _slots_to_read(period)
        slots = np.floor((np.arange(len(in_period)) + 0.5) * _STRIDE * track.cycle)
        if period <= _LONGEST_WHOLE_PERIOD:
            slots += (in_period - slots) % period
    ascending, positions = np.unique(slots, return_inverse=True)
    return 10 ** (-track.losses_db(receiver, track.places(ascending - lag))[positions] / 10)


def _now_and_earlier(
    fading: Fading, slots: Ints, quantiles: Iterator[Floats], lag: int, slot_ms: float
) -> tuple[Floats, Floats]:
    """Sample a link's gain, and its gain `lag` slots before, of which the estimate is made."""
    if isinstance(fading, GainTrace):
        return fading.at(slots), fading.at(slots - lag)
    if isinstance(fading, MarkovGain):
        return _of_a_chain(fading, next(quantiles), lag)

    earlier = _at_quantiles(fading, next(quantiles))
    if lag == 0:
        return earlier, earlier

    fresh = _at_quantiles(fading, next(quantiles))
    if not (isinstance(fading, Rayleigh) and fading.doppler_hz):
        return fresh, earlier

    # In Clarke's model the amplitude keeps J0(2π·f·lag) of what it was, and the rest is new.
    from scipy.special import j0  # slow to import, and few scenarios need it

    kept = float(j0(2 * math.pi * fading.doppler_hz * lag * slot_ms / 1000))
    new = np.sqrt((1 - kept**2) * fresh) * np.exp(2j * np.pi * next(quantiles))
    return np.abs(kept * np.sqrt(earlier) + new) ** 2, earlier


def _of_a_chain(fading: MarkovGain, quantiles: Floats, lag: int) -> tuple[Floats, Floats]:
    """Sample a chain's gain now and `lag` slots before, from the chances of each pair of states."""
    leap = np.linalg.matrix_power(np.array(fading.transitions), lag)
    totals = np.cumsum(chain_of(fading.transitions).steady[:, None] * leap)
    earlier, now = np.divmod(np.searchsorted(totals, quantiles * totals[-1]), len(leap))
    gains = fading.state_gains()
    return gains[now], gains[earlier]


def _at_quantiles(fading: Fading, quantiles: Floats) -> Floats:
    points, weights = fading.distribution()
    return np.interp(quantiles, np.cumsum(weights) - weights / 2, points)


def _errors(csi: Csi, purpose: Purpose, count: int) -> Floats | float:
    """Draw the factors by which estimates are off."""
    if csi.error == 0:
        return 1.0
    stream, blocks = Stream(0, 0, purpose), range(math.ceil(count / BLOCK))
    return np.concatenate([csi.estimates(np.ones(BLOCK), stream, at) for at in blocks])[:count]
