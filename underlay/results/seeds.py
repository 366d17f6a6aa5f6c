"""Means and verdicts over independent seeds."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from basestation.interface import Interval, Summary, UserSummary, measures, verdicts

# With the loss and the further measures, these are all that is measured of a user.
POOLED = (
    measures.DELAY, measures.P99, measures.ARRIVED, measures.DELIVERED, measures.QUEUED,
    measures.DROPPED, measures.EXPIRED, measures.OUTAGES,
)  # fmt: skip


class Estimate(NamedTuple):
    """A mean and the half-width of its 95% interval. None stands for too little data."""

    mean: float | None
    ci95: float | None


def over_seeds(values: Sequence[float | None]) -> Estimate:
    """Estimate the mean of one value a seed, with Student's interval."""
    known = [value for value in values if value is not None]
    if not known or len(known) < len(values):  # a mean of the lucky seeds alone would flatter
        return Estimate(None, None)
    if len(known) == 1:
        return Estimate(known[0], None)
    from scipy.special import stdtrit  # slow to import

    student_t = float(stdtrit(len(known) - 1, 0.975))
    half_width = student_t * statistics.stdev(known) / math.sqrt(len(known))
    return Estimate(statistics.fmean(known), half_width)


def over_runs(own: Sequence[Estimate]) -> Estimate:
    """Pool each run's own estimate. Runs that are all alike are one sample, with its interval."""
    if len(set(own)) == 1:
        return own[0]
    return over_seeds([one.mean for one in own])


def cost_of(runs: Sequence[Summary]) -> Estimate:
    """Estimate the cost. Seeds that all give the same run are one sample, with no interval.

    There is none if a user has packets with only some seeds, since the others' cost leaves it out.
    """
    in_cost = {tuple(u.arrived > 0 for u in run.users if not u.full_buffer) for run in runs}
    if len(in_cost) > 1:
        return Estimate(None, None)
    return over_runs([Estimate(run.cost, None) for run in runs])


def mean_of(measure: measures.Measure, runs: Sequence[Summary], user: int) -> Estimate:
    """Estimate a measure of the user at this index. One sample keeps its run's own interval."""
    own = _samples(runs, user)
    if len(own) == 1:
        return Estimate(measure.of(own[0]), getattr(own[0], measure.interval, None))
    return over_seeds([measure.of(one) for one in own])


def pooled(runs: Sequence[Summary], user: int) -> UserSummary:
    """Pool what the runs show of the user at this index, and judge it by the rules for one run.

    That covers the verdict, the loss and the measures that a sweep can show. Every other key, and
    every twin in physical units, is left as the first seed has it. A user without bounds gets no
    verdict, as in one run.
    """
    own = [run.users[user] for run in runs]
    values: dict[str, object] = {}
    are_several = len(_samples(runs, user)) > 1
    if are_several and not own[0].full_buffer:
        # A packet that a newer one replaced is dropped, but need not be a loss.
        losses = sum(round((one.loss or 0.0) * one.arrived) for one in own)
        values["loss"] = losses / max(sum(one.arrived for one in own), 1)
        values["loss_ci95"] = _loss_of(own).half_width
    for measure in (*POOLED, *measures.FURTHER):
        if measure.pool == "mean":
            values.update(zip(measure.keys, mean_of(measure, runs, user), strict=False))
        elif measure.pool == "sum":
            values[measure.key] = sum(measure.of(one) or 0 for one in own)

    if are_several and own[0].verdict:
        judgement = verdicts.worst([_judge_delay(runs, user), _judge_loss(own)])
        needed = verdicts.slots_needed(judgement, runs[0].slots)
        values.update(verdict=judgement.verdict, reason=judgement.reason, slots_needed=needed)
    return replace(own[0], **values)


def _samples(runs: Sequence[Summary], user: int) -> list[UserSummary]:
    """List a user's results. If the seed changed nothing, as with traces, there is only one."""
    own = [run.users[user] for run in runs]
    if all(one == own[0] for one in own):
        return own[:1]
    return own


def _judge_delay(runs: Sequence[Summary], user: int) -> verdicts.Judgement:
    """Judge the mean over the seeds.

    Runs that are each too short all err the same way, so their mean is no better. And a few
    seeds give a wide interval, which does not undo a miss that every one of them showed.
    """
    own, delay = [run.users[user] for run in runs], mean_of(measures.DELAY, runs, user)

    def most(flags: list[bool]) -> bool:
        return sum(flags) > len(flags) / 2

    reasons = [one.reason for one in own]
    if most([reason in ("overloaded", "starved") for reason in reasons]):
        return verdicts.Judgement("missed", "overloaded" if "overloaded" in reasons else "starved")
    if all(one.mean_delay is None for one in own):
        return verdicts.Judgement("no_data", "no_packets")
    if delay.mean is None or delay.ci95 is None:
        return verdicts.Judgement("at_bound", "too_short", 10.0)

    is_unreliable = not most([bool(one.delay_ci_reliable) for one in own])
    is_open = is_unreliable and not most([one.verdict == "met" for one in own])
    longer = max((one.slots_needed or 0) / runs[0].slots for one in own)
    is_settling = reasons.count("not_settled") > reasons.count("above_bound")
    if all(one.verdict == "missed" and one.reason != "loss" for one in own):
        return verdicts.Judgement("missed", "not_settled" if is_settling else "above_bound")
    shortfall = max(longer, 2.0) if is_open else 0.0
    with_queued = statistics.fmean(one.delay_with_queued or 0.0 for one in own)
    found = Interval(delay.mean, delay.ci95, delay.mean - delay.ci95)
    evidence = verdicts.Evidence(found, is_open, shortfall, is_settling, with_queued)
    return verdicts.judge_delay(evidence, own[0].delay_bound)


def _judge_loss(own: list[UserSummary]) -> verdicts.Judgement:
    """Judge the loss over the seeds."""
    if own[0].loss_bound is None:
        return verdicts.Judgement("met", "below_bound")
    if all(one.reason == "loss" for one in own):
        return verdicts.Judgement("missed", "loss")
    return verdicts.judge_loss(_loss_of(own), own[0].loss_bound)


def _loss_of(own: list[UserSummary]) -> Interval:
    """Estimate the loss over the seeds.

    Seeds that agree, as when none has a drop, prove no more than their packets do. So the
    interval leaves room for as many further drops as that of any single run.
    """
    loss = over_seeds([one.loss for one in own])
    arrived = max(sum(one.arrived for one in own), 1)
    unseen = max((one.loss_ci95 or 0.0) * one.arrived for one in own)
    if loss.mean:
        unseen = max(unseen, 3)
    mean, half_width = loss.mean or 0.0, max(loss.ci95 or 0.0, unseen / arrived)
    return Interval(mean, half_width, mean - half_width)
