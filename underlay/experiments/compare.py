"""Policies side by side, on the same arrivals and fades."""

from collections.abc import Iterator
from typing import Any

from basestation.interface import Summary
from underlay.results.tidy import in_ms


def ranked(summaries: list[Summary]) -> list[Summary]:
    """Those that keep the limits first, and among them the cheapest."""
    return sorted(summaries, key=lambda s: (not s.within_limits, s.cost is None, s.cost))


def tidy_rows(summaries: list[Summary], bound: float | None) -> Iterator[dict[str, Any]]:
    for summary in summaries:
        for user in summary.users:
            yield {
                "policy": summary.policy,
                "user": user.id,
                "name": user.name,
                "mean_delay": user.mean_delay,
                "delay_ci95": user.delay_ci95,
                "delay_bound": user.delay_bound,
                "verdict": user.verdict,
                "cost": summary.cost,
                "lower_bound": bound,
                "overloaded": summary.overloaded,
                "violations": summary.interference.violations,
                "loss": user.loss,
                "loss_bound": user.loss_bound,
                "reason": user.reason,
                "slots_needed": user.slots_needed,
                **({} if summary.is_paper_channel else {"protected": summary.is_protected}),
                **in_ms(summary, user.mean_delay, user.delay_ci95),
            }
