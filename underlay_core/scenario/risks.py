"""Works out what can go wrong in a scenario at all, so that nobody is warned of what cannot."""

import math
from collections.abc import Iterator

from underlay_core.model.fading import Constant, GainTrace, MarkovGain
from underlay_core.model.radio import exceeds
from underlay_core.model.track import Link, Moving
from underlay_core.scenario.schema import Scenario


def gain_range(link: Link) -> tuple[float, float]:
    """Give the least and the largest gain that a link can have."""
    if isinstance(link, Moving):
        least, largest = gain_range(link.fading)
        if link.track.step and link.track.path_loss.sigma_db:
            return 0.0, math.inf
        at_nearest, at_farthest = link.path_gains(link.track.extremes(link.receiver)).tolist()
        return least * at_farthest, largest * at_nearest
    if isinstance(link, Constant):
        return link.mean_gain, link.mean_gain
    if isinstance(link, GainTrace):
        return float(link.samples.values.min()), float(link.samples.values.max())
    if isinstance(link, MarkovGain):
        points = link.distribution().points
        return float(points[0]), float(points[-1])
    return 0.0, math.inf


def varies(link: Link) -> bool:
    """Say whether a link's gain ever changes, so that an old estimate of it can be wrong."""
    least, largest = gain_range(link)
    return least < largest


def has_varying_gains(scenario: Scenario) -> bool:
    """Say whether the gain of any link ever changes."""
    pairs = {user.on(index) for user in scenario.users for index in range(len(scenario.channels))}
    return any(varies(pair.direct) or varies(pair.interference) for pair in pairs)


def slots_shut(scenario: Scenario) -> Iterator[float]:
    """Yield for each channel how many slots it takes to earn the right to risk a violation.

    That is 0 if some power is always safe. A `violation_share` is earned only while the primary
    user is known to be on. So the wait is long if it is quiet, or is seldom sensed.
    """
    channels = len(scenario.channels)
    seen = (scenario.sensed_at_once or channels) / channels
    can_miss = scenario.sensing is not None and scenario.sensing.miss > 0
    for channel in scenario.channels:
        is_unsafe = scenario.csi.delay or (can_miss and channel.interference_limit == 0)
        if not (channel.enforces_share and is_unsafe):
            yield 0.0
        elif earned := (channel.violation_share or 0) * channel.primary.rhythm().duty_cycle * seen:
            yield 1 / earned
        else:
            yield math.inf if can_miss else 0.0


def harmful_links(scenario: Scenario, index: int) -> list[Link]:
    """List the links over which full power can exceed the peak limit of the channel at an index.

    If there are none, no error of sensing or estimating can cause a violation there.
    """
    channel, radio = scenario.channels[index], scenario.radio
    if channel.primary.rhythm().duty_cycle == 0:
        return []
    limit = channel.peak_limit(radio.interference_limit)
    links = dict.fromkeys(user.on(index).interference for user in scenario.users)
    return [link for link in links if exceeds(radio.max_power * gain_range(link)[1], limit)]
