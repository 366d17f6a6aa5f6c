"""Plays a scenario's slow models faster, so that a short run has the mean of a long one.

Where a slot does not depend on those before it, only the share of time in each state counts, and
every model is played as fast as can be. Elsewhere its pace counts too, and is kept.
"""

from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from underlay_core.model.fading import GainTrace, MarkovGain, Rayleigh
from underlay_core.model.links import changed
from underlay_core.model.mobility import Path
from underlay_core.model.primary import ActivityTrace, Alternating, Markov
from underlay_core.model.trace import Samples
from underlay_core.scenario.schema import Scenario

# All that repeats is read once in so many slots, so that what goes together stays together. As a
# prime, this comes to every slot of a period alike.
_STRIDE = 618_037_781

_SHORT_STAY = 2  # slots in a state of a Markov model
_LONG_STAY = 500  # slots, or ages of an estimate: so long that a longer stay gives the same mean
_WAYPOINT_CYCLE = 8  # slots


class Slowness(NamedTuple):
    """The most slots that any model takes to repeat, and that a random one takes to forget."""

    period: float
    memory: float


def has_memory(scenario: Scenario) -> bool:
    """Say whether a slot depends on those before it: by a credit, an estimate or what is sensed."""
    channels = scenario.channels
    return bool(
        scenario.csi.delay
        or scenario.sensed_at_once
        or any(one.mean_interference_limit or one.violation_share for one in channels)
        or any(user.mean_power_limit for user in scenario.users)
    )


def played_faster(scenario: Scenario, slots: int) -> Scenario:
    """Speed up the models of a scenario with one user, for a run of at most so many slots."""
    keeps_pace = has_memory(scenario)

    def faster(model: Any) -> Any:
        if keeps_pace:
            return _with_stays_of(_LONG_STAY * max(scenario.csi.delay, 1), model)
        return _with_stays_of(_SHORT_STAY, _shuffled(model, slots))

    (user,) = scenario.users
    direct, interference = changed(user.direct, faster), changed(user.interference, faster)
    user = replace(user, direct=direct, interference=interference)
    if (track := user.track) and not keeps_pace:
        factor = _STRIDE if isinstance(track.mobility, Path) else track.cycle / _WAYPOINT_CYCLE
        mobility = track.mobility.faster(factor)
        user = replace(user, track=replace(track, mobility=mobility))
    channels = scenario.channel and tuple(
        replace(one, primary=faster(one.primary)) for one in scenario.channel
    )
    return replace(scenario, users=(user,), channel=channels)


def slowness_of(scenario: Scenario) -> Slowness:
    """Find how slow a scenario still is after `played_faster`."""
    periods, memories = [1.0], [1.0]
    fadings = [fading for user in scenario.users for fading in user.fadings]
    for model in (*fadings, *(channel.primary for channel in scenario.channels)):
        match model:
            case GainTrace():
                periods.append(len(model.samples.values) * model.played_hold)
            case ActivityTrace():
                periods.append(len(model.samples.values) * model.hold)
            case Alternating():
                periods.append(model.on + model.off)
            case Markov():
                memories.append(model.mean_on + model.mean_off if has_memory(scenario) else 1)
            case Rayleigh() | MarkovGain():
                memories.append(model.cycle(scenario.radio.slot_ms))
    for track in scenario.tracks:
        (periods if isinstance(track.mobility, Path) else memories).append(track.cycle)
    return Slowness(max(periods), max(memories))


def _shuffled(model: Any, slots: int) -> Any:
    """Give a model with the same values in another order, in which neighbours are unrelated."""
    if isinstance(model, Rayleigh):
        return replace(model, doppler_hz=None)
    if not isinstance(model, GainTrace | ActivityTrace | Alternating):
        return model
    values = model.at(np.arange(slots) * _STRIDE)
    samples = Samples(packed=values.astype("<f8").tobytes(), rows=slots)
    if isinstance(model, GainTrace):
        return GainTrace(unit="linear", loaded=samples)
    return ActivityTrace(loaded=samples)


def _with_stays_of(stay: float, model: Any) -> Any:
    """Shorten all stays of a Markov model alike, until the shortest lasts so many slots."""
    if isinstance(model, Markov):
        factor = max(min(model.mean_on, model.mean_off) / stay, 1)
        return Markov(mean_on=model.mean_on / factor, mean_off=model.mean_off / factor)
    if isinstance(model, MarkovGain):
        moves = np.array(model.transitions)
        np.fill_diagonal(moves, 0)
        if 0 < (most := moves.sum(axis=1).max()) < 1 / stay:
            moves /= most * stay
            np.fill_diagonal(moves, 1 - moves.sum(axis=1))
            return replace(model, transitions=tuple(map(tuple, moves.tolist())))
    return model
