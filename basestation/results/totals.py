"""The part of a user's summary that needs no judgement: its settings, counts and means a slot."""

from msgspec.structs import replace

from basestation.results.averages import averages_of
from basestation.results.counters import Counters
from basestation.results.measures import UserSummary
from underlay_core.model.trace import given
from underlay_core.scenario.schema import User


def totals_of(
    counters: Counters, index: int, user: User, slot: int, service_rate: float
) -> UserSummary:
    """Sum up a user's settings, counts and means a slot, with no delay or verdict yet."""
    throughput, power, age = averages_of(counters, index, slot)
    summary = UserSummary(
        id=index + 1,
        name=user.name,
        delay_bound=user.delay_bound,
        loss_bound=user.loss_bound,
        deadline=user.deadline,
        mean_power_limit=given(user.mean_power_limit),
        success=user.success_chance,
        keep=given(user.keep) or "all",
        full_buffer=user.has_full_buffer,
        service_rate=service_rate,
        arrived=counters.arrived[index],
        delivered=counters.delivered[index],
        queued=counters.queue[index],
        longest_queue=counters.longest_queue[index],
        dropped=counters.dropped[index],
        lost=counters.lost[index],
        outages=counters.outages[index],
        expired=counters.expired[index],
        throughput=throughput and throughput.mean,
        throughput_ci95=throughput and throughput.half_width,
        mean_power=power and power.mean,
        mean_power_ci95=power and power.half_width,
        mean_age=age and age.mean,
        mean_age_ci95=age and age.half_width,
        mean_delay=None,
        delay_ci95=None,
        delay_p99=None,
        verdict=None,
        overloaded=False,
    )
    if not user.has_full_buffer:
        return summary
    return replace(
        summary,
        arrived=summary.delivered,
        delay_bound=None,
        loss=None,
        loss_bound=None,
        longest_queue=None,
    )
