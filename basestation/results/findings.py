"""Verdicts put into words, the same for the terminal, the figures and the pages."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

from msgspec.structs import replace

from basestation.results.measures import UserSummary
from basestation.results.verdicts import Verdict
from underlay_core.program.wording import Tone, name_users

Standing = Literal["kept", "open", "missed"]  # from the best

_TONES: dict[Verdict | None, Tone] = {
    None: "none",
    "missed": "bad",
    "no_data": "none",
    "at_bound": "edge",
    "met": "good",
}


def is_unmeasured(user: UserSummary) -> bool:
    """Tell whether a user had packets, and none was delivered after the warm-up."""
    return user.verdict == "no_data" and user.arrived > 0


def is_open(user: UserSummary) -> bool:
    """Tell whether the run leaves it undecided if this user keeps its bounds."""
    return is_unmeasured(user) or user.reason in ("too_short", "not_settled")


def standing(users: Sequence[UserSummary]) -> Standing:
    """Judge the bounds of all users together. They are "kept" only if that was shown for each.

    A run, a point of a sweep, a compared policy and a trial for capacity are all judged by this.
    A user who had no packet at all has no bound to keep, but nor is it evidence for the others.
    Where nobody has a bound, none can be missed.
    """
    if not (users := [user for user in users if user.verdict]):
        return "kept"
    if any(user.verdict == "missed" for user in users):
        return "missed"
    if any(map(is_open, users)) or all(user.verdict == "no_data" for user in users):
        return "open"
    return "kept"


class Finding(NamedTuple):
    """What is said of the users who share a verdict and its reason."""

    users: list[int]
    verdict: Verdict
    explanation: str
    tone: Tone


def tone_of(user: UserSummary) -> Tone:
    """Choose the tone, and so the colour, in which a user's verdict is shown."""
    return "wait" if is_open(user) else _TONES[user.verdict]


def noteworthy(users: Sequence[UserSummary]) -> list[Finding]:
    """Group the users who are not simply within their bounds by reason, the worst first."""
    groups: dict[tuple[Verdict, str, Tone], list[int]] = {}
    longest = {user.reason: user.slots_needed for user in sorted(users, key=_slots_needed)}
    for user in users:
        if user.slots_needed:  # one length is named for all who share a reason
            user = replace(user, slots_needed=longest[user.reason])
        if user.verdict and user.verdict != "met":
            groups.setdefault((user.verdict, user.explanation, tone_of(user)), []).append(user.id)
    found = [Finding(ids, *shared) for shared, ids in groups.items()]
    return sorted(found, key=lambda one: (get_args(Tone).index(one.tone), one.verdict != "missed"))


def _slots_needed(user: UserSummary) -> int:
    return user.slots_needed or 0


def in_short(users: Sequence[UserSummary]) -> tuple[str, Tone]:
    """Put the worst finding in a few words. It is "kept" only if that was shown for every user."""
    if not (users := [user for user in users if user.verdict]):
        return "no bounds", "none"
    if not any(user.arrived for user in users) and standing(users) == "open":
        return "no packets", "none"
    found = noteworthy(users)
    if not found:
        return "kept", "good"

    first, who = found[0], name_users(found[0].users)
    if standing(users) == "missed":
        missed = name_users([user.id for user in users if user.verdict == "missed"])
        if reasons := "; ".join(one.explanation for one in found if one.verdict == "missed"):
            return f"missed by {missed}: {reasons}", first.tone
        return f"missed by {missed}", first.tone
    if standing(users) == "open":
        return f"open for {who}: {first.explanation}", "wait"
    if first.verdict == "no_data":
        return f"no packets for {who}; kept by the others", "edge"
    return f"kept; {who} {first.explanation or 'at the bound'}", "edge"
