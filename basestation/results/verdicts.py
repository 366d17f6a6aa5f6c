"""Decides whether a user keeps its bounds, as far as a run shows, and why."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from basestation.results.batch_means import Interval
from underlay_core.limits import MAX_SLOTS

Verdict = Literal["met", "at_bound", "missed", "no_data"]
Reason = Literal[
    "below_bound", "held", "too_short", "not_settled", "above_bound",
    "loss", "overloaded", "starved", "absent", "no_packets",
]  # fmt: skip

_REASONS: dict[Reason, str] = {
    "below_bound": "",
    "held": "held at its bound",
    "too_short": "too short to tell",
    "not_settled": "the policy has not settled yet",
    "above_bound": "the delay is above its bound",
    "loss": "the loss is above its bound",
    "overloaded": "its queue keeps growing",
    "starved": "its packets wait undelivered beyond the bound",
    "absent": "its node is away",
    "no_packets": "no packet was delivered after the warm-up",
}

NONE_DELIVERED = "none of its packets is delivered after the warm-up"
NO_LENGTH_WILL_DO = "packets can be dropped, so no length of run can show a loss bound of 0 kept"

# An interval that holds the bound shows something if it is within this share of the bound.
_HELD_DELAY, _HELD_LOSS = 0.05, 0.25
# Correlated batches still show a bound to be met if it is this many times their interval's end.
_FAR_BELOW = 5
# An interval that may be too narrow shows a miss if it begins this many times above the bound.
_WELL_ABOVE, _FAR_ABOVE = 1.25, 2  # with correlated batches; in a run too short for any interval
# A run must measure this many cycles of the slowest traffic or fading, which it may else not meet.
_CYCLES, _PERIODS = 30, 2


class Judgement(NamedTuple):
    """A verdict on one of a user's bounds, with its reason."""

    verdict: Verdict
    reason: Reason
    longer: float | None = None  # how many times as long a run that is too short should be


class Evidence(NamedTuple):
    """What a run shows of one user's mean delay, and how far that can be trusted."""

    delay: Interval
    is_correlated: bool = False
    shortfall: float = 0.0  # above 1, the factor by which the run is too short for any interval
    is_settling: bool = False
    with_queued: float = 0.0  # the mean delay if the packets that still wait count too

    @property
    def is_reliable(self) -> bool:
        return not self.is_correlated and self.shortfall <= 1


def shortfall(measured_slots: int, slowest_cycle: float, longest_period: float) -> float:
    """Work out how many times longer a run must be to meet its slowest traffic or fading."""
    return max(_CYCLES * slowest_cycle, _PERIODS * longest_period) / max(measured_slots, 1)


def judge_delay(evidence: Evidence, bound: float | None) -> Judgement:
    """Judge a mean delay against its bound.

    A policy meets a binding bound with equality, so only the whole interval can decide.
    """
    if bound is None:  # only a queue that keeps growing would be a miss
        if evidence.shortfall > 1:
            return Judgement("at_bound", "too_short", evidence.shortfall)
        return Judgement("met", "below_bound")
    delay, doubt = evidence.delay, 1.0
    if evidence.shortfall > 1:
        doubt = _FAR_ABOVE
    elif evidence.is_correlated:
        doubt = _WELL_ABOVE
    if delay.lower > bound * doubt:
        return Judgement("missed", "not_settled" if evidence.is_settling else "above_bound")
    if evidence.with_queued > max(delay.upper, bound):  # the interval has only what was delivered
        if evidence.with_queued > _FAR_ABOVE * bound and evidence.shortfall <= 1:
            return Judgement("missed", "starved")
        return Judgement("at_bound", "too_short", 10.0)
    room = _FAR_BELOW if evidence.is_correlated else 1
    if evidence.shortfall <= 1 and room * delay.upper < bound:
        return Judgement("met", "below_bound")
    if evidence.is_reliable and delay.upper - delay.mean <= _HELD_DELAY * bound:
        return Judgement("at_bound", "held")
    if evidence.is_settling and (evidence.is_correlated or delay.lower > bound):
        return Judgement("at_bound", "not_settled")
    longer = evidence.shortfall
    if evidence.is_correlated:
        longer = max(longer, 10.0)
    if evidence.shortfall > 1 and delay.half_width is None:
        return Judgement("at_bound", "too_short", longer)
    return Judgement("at_bound", "too_short", max(longer, _to_decide(delay, bound, _HELD_DELAY)))


def judge_loss(loss: Interval, bound: float) -> Judgement:
    """Judge the share of packets dropped against its bound."""
    if loss.lower > bound or (loss.mean > 0 and bound == 0):
        return Judgement("missed", "loss")
    if loss.upper < bound or loss.upper == 0 or bound == 1:
        return Judgement("met", "below_bound")
    if bound == 0:  # a packet could be dropped, and no length of run would show that none ever is
        return Judgement("at_bound", "too_short")
    if loss.upper - loss.mean <= _HELD_LOSS * bound:
        return Judgement("at_bound", "held")
    if loss.mean == 0:
        return Judgement("at_bound", "too_short", 1.5 * loss.upper / bound)
    return Judgement("at_bound", "too_short", _to_decide(loss, bound, _HELD_LOSS))


def worst(judgements: Sequence[Judgement]) -> Judgement:
    """Pick the worst judgement: missed, then undecided, then without data, then at the bound.

    Of several that are as bad, it is the one that needs the longest run, and then the first.
    """

    def severity(one: Judgement) -> tuple[bool, bool, bool, bool, float]:
        is_missed = one.verdict == "missed"
        is_open = one.reason in ("too_short", "not_settled")
        is_worse = is_missed != is_open  # a settled miss is worse than one that may yet turn
        return is_missed, is_worse, one.verdict == "no_data", one.verdict != "met", one.longer or 0

    return max(judgements, key=severity)


def explain(reason: Reason | None, needed: int | None) -> str:
    """Put a reason into words, with the slots to try. The first release stored no reasons."""
    words = _REASONS[reason] if reason else ""
    return f"{words}: try about {needed:,} slots" if needed else words


def slots_needed(judgement: Judgement, slots: int) -> int | None:
    """Suggest a length that would decide the verdict: 1, 2 or 5 times a power of ten."""
    if judgement.longer is None:
        return None
    least = max(2.0, judgement.longer) * max(slots, 1)
    unit: int = 10 ** math.floor(math.log10(least))
    return min(next(step * unit for step in (1, 2, 5, 10) if step * unit >= least), MAX_SLOTS)


def _to_decide(found: Interval, bound: float, held: float) -> float:
    """Estimate how many times longer a run must be for this interval to decide.

    An interval narrows with the root of the length. Half as much again allows for chance.
    """
    if found.half_width is None:
        return 10.0
    return 1.5 * (found.half_width / max(abs(found.mean - bound), held * bound)) ** 2
