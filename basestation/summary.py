"""What `summary.json` holds. docs/results.md describes each key."""

from typing import Literal

import msgspec
from msgspec import Struct, field

from basestation.statistics import Verdict

FORMAT = 1

RunStatus = Literal["running", "completed", "interrupted", "failed"]


class UserSummary(Struct, frozen=True, kw_only=True):
    id: int
    name: str | None
    mean_delay: float | None
    delay_ci95: float | None
    delay_p99: float | None
    delay_bound: float
    verdict: Verdict
    overloaded: bool
    service_rate: float
    arrived: int
    delivered: int
    queued: int
    dropped: int
    lost: int
    outages: int


class Interference(Struct, frozen=True, kw_only=True):
    limit: float
    max: float
    violations: int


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

    @property
    def within_limits(self) -> bool:
        """No bound is missed and the primary user is protected."""
        missed = any(user.verdict == "missed" for user in self.users)
        return not missed and self.interference.violations == 0

    def to_json(self) -> str:
        return msgspec.json.format(msgspec.json.encode(self)).decode()
