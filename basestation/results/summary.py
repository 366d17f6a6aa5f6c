"""What `summary.json` holds. docs/results.md describes each key."""

from typing import Literal

import msgspec
from msgspec import UNSET, Struct, UnsetType, field
from msgspec.structs import force_setattr

from basestation.results.findings import explain, is_unmeasured
from basestation.results.verdicts import Reason, Verdict

FORMAT = 1

Physical = float | None | UnsetType  # a key that only a scenario in physical units has
RunStatus = Literal["running", "completed", "interrupted", "failed"]


class UserSummary(Struct, frozen=True, kw_only=True):
    """The keys that have a default are missing from what the first release stored."""

    id: int
    name: str | None
    mean_delay: float | None
    delay_ci95: float | None
    delay_ci_reliable: bool | None = None
    delay_with_queued: float | None = None
    delay_p99: float | None
    delay_bound: float
    loss: float = 0.0
    loss_ci95: float | None = None
    loss_bound: float | None = None
    verdict: Verdict
    reason: Reason | None = None
    slots_needed: int | None = None
    overloaded: bool
    service_rate: float
    arrived: int
    delivered: int
    queued: int
    longest_queue: int | None = None
    dropped: int
    lost: int
    outages: int
    expired: int = 0
    deadline: int | None = None
    mean_delay_ms: Physical = UNSET
    delay_ci95_ms: Physical = UNSET
    delay_p99_ms: Physical = UNSET
    delay_bound_ms: Physical = UNSET
    deadline_ms: Physical = UNSET
    throughput_mbps: Physical = UNSET

    def __post_init__(self) -> None:
        if self.dropped and not self.loss:
            force_setattr(self, "loss", self.dropped / max(self.arrived, 1))

    @property
    def explanation(self) -> str:
        return explain(self.reason, self.slots_needed)


class Interference(Struct, frozen=True, kw_only=True):
    limit: float
    max: float
    violations: int
    limit_dbm: Physical = UNSET
    max_dbm: Physical = UNSET


class ChannelSummary(Struct, frozen=True, kw_only=True):
    id: int
    active_slots: int
    violations: int
    mean_interference: float  # over the active slots
    max_interference: float
    interference_limit: float
    mean_interference_limit: float | None
    violation_share: float | None
    protected: bool
    mean_interference_dbm: Physical = UNSET
    max_interference_dbm: Physical = UNSET
    interference_limit_dbm: Physical = UNSET
    mean_interference_limit_dbm: Physical = UNSET


class Fouls(Struct, kw_only=True):
    """Bursts that the channel emulator caught breaking the rules."""

    ungranted: int = 0
    double: int = 0
    overpower: int = 0


class Timing(Struct, kw_only=True):
    """Of a real-time run."""

    late_slots: int = 0
    worst_lateness_ms: float = 0.0
    unanswered_grants: int = 0
    absent_slots: list[int]  # of each user


class Summary(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    status: RunStatus
    error: str | None = None
    policy_failed: bool = False
    policy: str
    seed: int
    slots: int
    planned_slots: int | None
    warmup: int
    warming_up: bool
    slot_ms: float
    frames: int
    cost: float | None
    overloaded: bool
    digest: str
    wall_seconds: float
    interference: Interference
    fouls: Fouls = field(default_factory=Fouls)
    realtime: Timing | None = None
    users: list[UserSummary]
    channels: list[ChannelSummary] = []  # a summary of the first release has none
    noise_dbm: Physical = UNSET

    @property
    def is_physical(self) -> bool:
        return self.noise_dbm is not UNSET

    @property
    def delay_unit(self) -> tuple[str, float]:
        """The one that the scenario was written in, and how many of it make a slot."""
        return ("ms", self.slot_ms) if self.is_physical else ("slots", 1.0)

    @property
    def is_paper_channel(self) -> bool:
        """One channel, always on, with only the radio's peak limit: `interference` says all."""
        return len(self.channels) < 2 and all(
            (one.active_slots, one.interference_limit) == (self.slots, self.interference.limit)
            and one.mean_interference_limit is one.violation_share is None
            for one in self.channels
        )

    @property
    def is_protected(self) -> bool:
        if self.channels:
            return all(channel.protected for channel in self.channels)
        return self.interference.violations == 0

    @property
    def within_limits(self) -> bool:
        """Whether no bound is missed and every primary user is protected.

        A run that shows nothing does not pass: one that ended in its warm-up, or in which a
        user had packets and none was measured.
        """
        if self.warming_up or not self.is_protected:
            return False
        return not any(user.verdict == "missed" or is_unmeasured(user) for user in self.users)

    def to_json(self) -> str:
        return msgspec.json.format(msgspec.json.encode(self)).decode()

    def _repr_html_(self) -> str:
        from basestation.results.display.notebook import as_html

        return as_html(self)
