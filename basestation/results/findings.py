"""Verdicts put into words, the same for the terminal, the figures and the pages."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, get_args

from basestation.results.verdicts import Reason, Verdict
from underlay_core.program.wording import Tone, name_users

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

_TONES: dict[Verdict, Tone] = {
    "missed": "bad",
    "no_data": "none",
    "at_bound": "edge",
    "met": "good",
}


class Judged(Protocol):
    @property
    def id(self) -> int: ...
    @property
    def verdict(self) -> Verdict: ...
    @property
    def reason(self) -> Reason | None: ...
    @property
    def slots_needed(self) -> int | None: ...


class Finding(NamedTuple):
    users: list[int]
    verdict: Verdict
    explanation: str
    tone: Tone


def explain(reason: Reason | None, needed: int | None) -> str:
    """The reason for a person. A run that an earlier release stored has none."""
    words = _REASONS[reason] if reason else ""
    return f"{words}: try about {needed:,} slots" if needed else words


def tone_of(user: Judged) -> Tone:
    return "wait" if user.reason in ("too_short", "not_settled") else _TONES[user.verdict]


def noteworthy(users: Sequence[Judged]) -> list[Finding]:
    """The users who are not simply within their bounds, by verdict and reason, the worst first."""
    groups: dict[tuple[Verdict, Reason | None], list[Judged]] = {}
    for user in users:
        if user.verdict != "met":
            groups.setdefault((user.verdict, user.reason), []).append(user)
    found = [
        Finding(
            [user.id for user in group],
            verdict,
            explain(reason, max(user.slots_needed or 0 for user in group)),
            tone_of(group[0]),
        )
        for (verdict, reason), group in groups.items()
    ]
    return sorted(found, key=lambda one: (get_args(Tone).index(one.tone), one.verdict != "missed"))


def in_short(users: Sequence[Judged]) -> tuple[str, Tone]:
    """The worst finding. "Kept" is said only where every user was shown to be."""
    found = noteworthy(users)
    if all(user.verdict == "no_data" for user in users):
        return "no packets", "none"
    if not found:
        return "kept", "good"
    first, who = found[0], name_users(found[0].users)
    if first.verdict == "missed":
        missed = name_users([user.id for user in users if user.verdict == "missed"])
        reasons = "; ".join(one.explanation for one in found if one.verdict == "missed")
        return f"missed by {missed}" + f": {reasons}" * bool(reasons), first.tone
    if first.tone == "wait":
        return f"open for {who}: {first.explanation}", "wait"
    if first.verdict == "no_data":
        return f"no data for {who}; kept by the others", "edge"
    return f"kept; {who} {first.explanation or 'at the bound'}", "edge"
