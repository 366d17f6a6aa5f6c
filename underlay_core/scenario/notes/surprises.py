"""Collects the notes on a scenario, and logs them."""

import functools
import math
import os
from collections.abc import Iterable, Iterator

from underlay_core.model.fading import GainTrace
from underlay_core.model.mobility import Path
from underlay_core.model.primary import ActivityTrace
from underlay_core.model.track import Link, Moving
from underlay_core.model.traffic import ArrivalTrace, Live, Udp
from underlay_core.program.logs import log
from underlay_core.scenario.consistency import place_of
from underlay_core.scenario.notes.unused import notes_on_unused
from underlay_core.scenario.risks import gain_range, harmful_links, slots_shut, varies
from underlay_core.scenario.schema import PolicyChoice, Scenario, User
from underlay_core.scenario.traces import traces_of
from underlay_core.scenario.units.cell import doubts_on, has_receivers

_MOST_TOLD = 20  # a sweep's points, or a thousand users, may each have their own
_UNREAL_SNR = 1e10


def warn_of(notes: Iterable[str]) -> None:
    """Log each distinct note as a warning, up to _MOST_TOLD of them."""
    distinct = list(dict.fromkeys(notes))
    for note in distinct[:_MOST_TOLD]:
        log.warning("%s", note)
    if len(distinct) > _MOST_TOLD:
        log.warning(
            "%d more notes are left out. `underlay check` shows them all.",
            len(distinct) - _MOST_TOLD,
        )


def notes_on(scenario: Scenario) -> Iterator[str]:
    """Yield a sentence for each thing in a scenario that its author may not have meant."""
    listeners = [place_of(u.traffic.listen) for u in scenario.users if isinstance(u.traffic, Udp)]
    if len(set(listeners)) < len(listeners):
        yield "two users have the same 'traffic.listen', which works only on different hosts."
    is_mixed = len({user.has_full_buffer for user in scenario.users}) > 1
    if is_mixed and scenario.policy.name == "max-weight":
        yield "under max-weight, a full buffer outweighs the queue of every other user."
    yield from _on_the_command(scenario.policy)
    yield from doubts_on(scenario)
    if scenario.physical:
        yield from _on_units(scenario)
    yield from notes_on_unused(scenario)
    if scenario.csi.delay:
        yield from _on_stale_estimates(scenario)
    yield from _on_traces(scenario)
    for track in scenario.tracks:
        if isinstance(track.mobility, Path) and track.mobility.may_be_degrees:
            yield (
                f"user {track.user}'s path stays within a metre. If its 'points' are degrees of "
                "latitude and longitude, turn them into metres from the base station."
            )
    yield from _on_shares(scenario)
    for number, user in enumerate(scenario.users, start=1):
        yield from (f"user {number}'s traffic {note}" for note in _on_traffic(scenario, user))


def _on_the_command(policy: PolicyChoice) -> Iterator[str]:
    """Point out a file that the policy's command names, and that no copy is kept of."""
    if not (policy.is_command and policy.loaded):
        return
    listed = {name for name, _ in policy.loaded.files}
    for word in policy.command or ():
        # Unlike `Path.is_file`, this takes a word that is too long for a file's name.
        is_own = word[:1] != "/" and os.path.isfile(policy.loaded.folder / word)  # noqa: PTH113
        if is_own and os.path.normpath(word) not in listed:
            yield (
                f"'policy.command' names {word}, which 'policy.files' does not list. So a run "
                "folder has no copy of it."
            )


def _on_units(scenario: Scenario) -> Iterator[str]:
    """Point out numbers that were probably meant in another unit."""
    radio = scenario.radio
    mean_of = functools.cache(_mean_gain_far_out)  # many links may share a long trace
    for number, user in enumerate(scenario.users, start=1):
        gain = max(mean_of(user.on(at).direct) for at in range(len(scenario.channels)))
        if radio.max_power * gain > _UNREAL_SNR:
            yield (
                f"user {number} has an SNR above 100 dB. In physical units, 'direct' is a path "
                "gain, such as -100 dB, and not an SNR."
            )
        if has_receivers(scenario) and not user.has_path:
            yield f"user {number} has no 'interference' link, so no primary receiver hears it."
    for number, channel in enumerate(scenario.channels, start=1):
        peak = channel.peak_limit(radio.interference_limit)
        if (channel.mean_interference_limit or peak) > radio.max_power:
            yield f"channel {number}'s limit is above the full power. Is a minus sign missing?"
        is_in_dbm = channel.physical and channel.physical.primary_noise_dbm is not None
        if 0 < channel.primary_noise < 1e-3 and not is_in_dbm:
            yield (
                f"channel {number}'s 'primary_noise' is close to 0. That key is a multiple of the "
                "noise, and not a power. Give a power as 'primary_noise_dbm'."
            )


def _mean_gain_far_out(link: Link) -> float:
    """Give a link's mean gain. For a user who moves, give that at the farthest place."""
    if isinstance(link, Moving):
        farthest = link.track.extremes(link.receiver)[1:]
        return link.fading.mean_gain * float(link.path_gains(farthest)[0])
    return link.mean_gain


def _on_stale_estimates(scenario: Scenario) -> Iterator[str]:
    """Point out what old estimates of a changing gain put at risk."""
    channels = range(len(scenario.channels))
    directs = {user.on(index).direct for user in scenario.users for index in channels}
    if any(varies(link) for index in channels for link in harmful_links(scenario, index)):
        yield (
            "with 'csi.delay', no margin is safe: the estimates are old, so a burst can exceed "
            "the interference limit. A channel's 'violation_share' still caps how often."
        )
    elif any(varies(link) for link in directs):
        yield (
            "with 'csi.delay', no margin rules out outages: the estimates are old, so a burst "
            "can be larger than its link carries."
        )


def _on_traces(scenario: Scenario) -> Iterator[str]:
    """Point out gaps in traces, what their readers noticed, and traces not played to the end."""
    for placed in traces_of(scenario):
        trace = placed.trace
        if trace.samples.gaps:
            yield (
                f"{placed} has {trace.samples.gaps:,} missing cells. Each is filled with the last "
                "value before it."
            )
        for note in trace.reading.notes:
            yield f"{placed} {note}"
        share = _share_played(trace, scenario.length or math.inf)
        if 0 < share < 0.99:
            yield f"the run plays only the first {100 * share:.2g}% of {placed}."


def _share_played(trace: ArrivalTrace | GainTrace | ActivityTrace, slots: float) -> float:
    """Give the share of a trace's packets, or of its rows, that so many slots reach."""
    values = trace.samples.values
    if isinstance(trace, ArrivalTrace):
        return float(values.searchsorted(slots * trace.speed)) / len(values)
    return slots / (trace.samples.span * trace.hold)


def _on_shares(scenario: Scenario) -> Iterator[str]:
    """Point out a channel whose violations have no cap, or whose cap keeps it shut for long."""
    can_miss = scenario.sensing and scenario.sensing.miss
    for number, channel in enumerate(scenario.channels, start=1):
        if can_miss and channel.violation_share is None and harmful_links(scenario, number - 1):
            yield (
                f"a miss can violate channel {number}'s limit, since a user may then send over a "
                "primary user that it did not sense. Set 'violation_share' to cap how often."
            )
            break
    for number, shut in enumerate(slots_shut(scenario), start=1):
        if not shut or not _can_be_shut(scenario, number - 1):
            continue
        if shut == math.inf:
            yield (
                f"nobody can ever send on channel {number}: any burst there could be a violation, "
                "and its 'violation_share' never allows one."
            )
        elif shut > max(scenario.warmup_slots / 10, 100):
            yield (
                f"channel {number} takes about {shut:,.0f} slots to earn a violation under its "
                "'violation_share'. So the channel may be shut for that long at the start of the "
                "run, and again after each violation."
            )


def _can_be_shut(scenario: Scenario, index: int) -> bool:
    """Say whether a channel's `violation_share` can keep anybody from sending.

    With fresh estimates, a user who has no path to the primary user may always send.
    """
    links = {user.on(index).interference for user in scenario.users}
    return bool(scenario.csi.delay) or any(gain_range(link)[1] > 0 for link in links)


def _on_traffic(scenario: Scenario, user: User) -> Iterator[str]:
    """Point out traffic that will not be sent as its author expects. Notes follow "its traffic"."""
    if user.keeps_newest and isinstance(user.traffic, Live):
        size = scenario.radio.packet_bytes
        yield f"keeps one packet, so no datagram above 'radio.packet_bytes' ({size:,}) arrives."
    if not isinstance(trace := user.traffic, ArrivalTrace):
        return
    first, last = trace.samples.values[[0, -1]] / trace.speed
    if first >= (scenario.length or math.inf):
        yield f"begins in slot {first:,.0f}, after the run's end."
    elif last < scenario.warmup_slots and not trace.repeat:
        yield (
            f"ends in slot {last:,.0f}, within the warm-up. "
            "Set repeat = true, or a shorter 'slots' or 'warmup'."
        )
    elif max(2 * last, last + 1000) < (scenario.length or 0) and not trace.repeat:
        yield (
            f"ends in slot {last:,.0f}. The rest of the run has none of this traffic, unless you "
            "set repeat = true."
        )
    if user.physical and user.physical.traffic:
        yield (
            "is a trace, so 'kbps' is only what the policy is told, and does not change the "
            "traffic. To change the load, set 'speed'."
        )
