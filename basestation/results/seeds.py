"""Means and verdicts over independent seeds."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from basestation.results import verdicts
from basestation.results.batch_means import Interval
from basestation.results.summary import Summary
from basestation.results.verdicts import Evidence, Judgement, Reason, Verdict


class Estimate(NamedTuple):
    """A mean and the half-width of its 95% interval. None stands for too little data."""

    mean: float | None
    ci95: float | None


class UserVerdict(NamedTuple):
    id: int
    verdict: Verdict
    reason: Reason | None
    slots_needed: int | None


def over_seeds(values: Sequence[float | None]) -> Estimate:
    known = [value for value in values if value is not None]
    if not known or len(known) < len(values):  # a mean of the lucky seeds alone would flatter
        return Estimate(None, None)
    if len(known) == 1:
        return Estimate(known[0], None)
    from scipy.special import stdtrit  # here, since a node must not load SciPy

    student_t = float(stdtrit(len(known) - 1, 0.975))
    half_width = student_t * statistics.stdev(known) / math.sqrt(len(known))
    return Estimate(statistics.fmean(known), half_width)


def cost_of(runs: Sequence[Summary]) -> Estimate:
    return over_seeds([run.cost for run in runs])


def delay_of(runs: Sequence[Summary], user: int) -> Estimate:
    """With one seed, the interval is the run's own, from batch means."""
    if len(runs) == 1:
        return Estimate(runs[0].users[user].mean_delay, runs[0].users[user].delay_ci95)
    return over_seeds([run.users[user].mean_delay for run in runs])


def loss_of(runs: Sequence[Summary], user: int) -> float:
    own = [run.users[user] for run in runs]
    return sum(one.dropped for one in own) / max(sum(one.arrived for one in own), 1)


def verdict_of(runs: Sequence[Summary], user: int) -> UserVerdict:
    """A few seeds give a wide interval, which does not undo a miss that every one showed."""
    own = [run.users[user] for run in runs]
    if len(own) == 1:
        return UserVerdict(user + 1, own[0].verdict, own[0].reason, own[0].slots_needed)
    judgement = verdicts.worst([_judge_delay(runs, user), _judge_loss(runs, user)])
    needed = verdicts.slots_needed(judgement, runs[0].slots)
    return UserVerdict(user + 1, judgement.verdict, judgement.reason, needed)


def _judge_delay(runs: Sequence[Summary], user: int) -> Judgement:
    """Runs that are each too short all err the same way, and their mean is no better."""
    own, delay = [run.users[user] for run in runs], delay_of(runs, user)

    def most(flags: list[bool]) -> bool:
        return sum(flags) > len(flags) / 2

    reasons = [one.reason for one in own]
    if most([reason in ("overloaded", "starved") for reason in reasons]):
        return Judgement("missed", "overloaded" if "overloaded" in reasons else "starved")
    if all(one.mean_delay is None for one in own):
        return Judgement("no_data", "no_packets")
    if delay.mean is None or delay.ci95 is None:
        return Judgement("at_bound", "too_short", 10.0)

    is_unreliable = not most([bool(one.delay_ci_reliable) for one in own])
    is_open = is_unreliable and not most([one.verdict == "met" for one in own])
    longer = max((one.slots_needed or 0) / runs[0].slots for one in own)
    is_settling = reasons.count("not_settled") > reasons.count("above_bound")
    if all(one.verdict == "missed" and one.reason != "loss" for one in own):
        return Judgement("missed", "not_settled" if is_settling else "above_bound")
    shortfall = max(longer, 2.0) if is_open else 0.0
    evidence = Evidence(_interval(delay.mean, delay.ci95), is_open, shortfall, is_settling)
    return verdicts.judge_delay(evidence, own[0].delay_bound)


def _judge_loss(runs: Sequence[Summary], user: int) -> Judgement:
    own = [run.users[user] for run in runs]
    if all(one.reason == "loss" for one in own):
        return Judgement("missed", "loss")
    loss = over_seeds([one.loss for one in own])
    arrived = max(sum(one.arrived for one in own), 1)
    unseen = 3 / arrived if loss.mean else 0.0
    found = _interval(loss.mean or 0.0, max(loss.ci95 or 0.0, unseen))
    return verdicts.judge_loss(found, own[0].loss_bound or 0.0)


def _interval(mean: float, half_width: float) -> Interval:
    return Interval(mean, half_width, mean - half_width)
