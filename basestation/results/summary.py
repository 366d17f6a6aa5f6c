"""What `summary.json` holds. docs/reference/results.md describes each key."""

from typing import Literal

import msgspec
from msgspec import UNSET, Struct, UnsetType, field

from basestation.results import measures
from basestation.results.findings import is_unmeasured
from basestation.results.measures import Physical, UserSummary
from underlay_core.program import html

FORMAT = 1

RunStatus = Literal["running", "completed", "interrupted", "failed"]

_IN_A_NOTEBOOK = (
    "name", "mean_delay", "delay_ci95", "delay_p99", "delay_bound", "deadline", "loss", "verdict",
    "throughput_mbps", "delivered", "queued", "dropped", "outages",
)  # fmt: skip


class Interference(Struct, frozen=True, kw_only=True):
    """The radio's peak limit, the highest interference metered, and the bursts above a limit."""

    limit: float
    max: float
    violations: int
    limit_dbm: Physical = UNSET
    max_dbm: Physical = UNSET


class ChannelSummary(Struct, frozen=True, kw_only=True):
    """What one channel's primary user felt, beside its limits.

    It is `protected` if the mean limit holds, and the violations are within their share of the
    slots in which it was on. The keys in dBm need physical units, and are None for a power of 0.
    """

    id: int
    active_slots: int
    violations: int
    mean_interference: float  # over the active slots
    max_interference: float
    interference_limit: float
    mean_interference_limit: float | None
    violation_share: float | None
    protected: bool
    scanned_slots: int | UnsetType = UNSET  # in which it was sensed, if not all channels always are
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
    """How well a real-time run kept its pace."""

    late_slots: int = 0
    worst_lateness_ms: float = 0.0
    unanswered_grants: int = 0
    absent_slots: list[int]  # of each user


class Summary(Struct, frozen=True, kw_only=True):
    """The result of a run, as `summary.json` holds it. A notebook shows it as tables.

    Attributes:
        format: 1. Keys are only ever added.
        status: "completed", "interrupted" or "failed"; or "running", if it had not ended.
        error, policy_failed: Why the run failed, and whether the fault was the policy's.
        policy, seed, planned_slots, slot_ms: As in the scenario. An endless run plans None.
        slots, frames: How many slots were run, and how many frames ended.
        warmup: The first slots, which are left out of the delays.
        warming_up: Whether the run ended before its warm-up did. Then nothing is left out.
        cost: The sum of the users' costs, Σ h(mean delay). It is None if no packet arrived, if
            a user had packets and none was measured, or if a user's h is undefined at its delay.
            Full buffers have no part in it.
        throughput, throughput_ci95: The packets that all users together deliver a slot, after the
            warm-up, and the half-width of its 95% interval.
        fairness, fairness_ci95: Jain's index of the users' throughputs, and the half-width of its
            95% interval. It is 1 if all are equal, and None if nothing was delivered.
        overloaded: Whether any user's traffic outgrows what is delivered.
        digest: A hash of who sent in each slot, and of how many packets were delivered.
        wall_seconds: The time that the slots took, without start-up.
        interference: The limit, the peak and the violations, over all channels.
        fouls: The bursts that broke the rules of the network.
        realtime: How well the run kept its pace, or None if it was not in real time.
        users: A `UserSummary` for each user, with its delay, loss, counts and verdict.
        channels: A `ChannelSummary` for each channel, with what its primary user felt.
        noise_dbm: The noise power. It is `msgspec.UNSET` unless the scenario is in physical units.
        false_alarm: The probability of one, if that was worked out for an energy detector.
        throughput_kbps, throughput_ci95_kbps: The throughput in kbit/s, which also needs them.
    """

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
    throughput: float | None = None
    throughput_ci95: float | None = None
    fairness: float | None = None
    fairness_ci95: float | None = None
    overloaded: bool
    digest: str
    wall_seconds: float
    interference: Interference
    fouls: Fouls = field(default_factory=Fouls)
    realtime: Timing | None = None
    users: list[UserSummary]
    channels: list[ChannelSummary] = []  # a summary of the first release has none
    noise_dbm: Physical = UNSET
    false_alarm: Physical = UNSET
    throughput_kbps: Physical = UNSET
    throughput_ci95_kbps: Physical = UNSET

    @property
    def is_physical(self) -> bool:
        """Whether the scenario is in physical units, so that the keys in ms and dBm are set."""
        return self.noise_dbm is not UNSET

    @property
    def delay_unit(self) -> tuple[str, float]:
        """The unit of time that the scenario was written in, and how many of it make a slot."""
        return ("ms", self.slot_ms) if self.is_physical else ("slots", 1.0)

    @property
    def has_delays(self) -> bool:
        """Whether any user has a delay, and so the run a cost. A full buffer has none."""
        return not all(user.full_buffer for user in self.users)

    @property
    def fairness_matters(self) -> bool:
        """Whether there are several users, and throughput is a question for any of them."""
        return len(self.users) > 1 and any(map(measures.THROUGHPUT.matters, self.users))

    @property
    def is_paper_channel(self) -> bool:
        """Whether there is one channel, always on, with no limit but the radio's peak limit."""
        return len(self.channels) < 2 and all(
            (one.active_slots, one.interference_limit) == (self.slots, self.interference.limit)
            and one.mean_interference_limit is one.violation_share is None
            for one in self.channels
        )

    @property
    def is_protected(self) -> bool:
        """Whether the limits of every primary user were kept."""
        if self.channels:
            return all(channel.protected for channel in self.channels)
        return self.interference.violations == 0

    @property
    def within_limits(self) -> bool:
        """Whether no bound is missed and every primary user is protected.

        A run that shows nothing does not pass: one that ended in its warm-up, one without any
        packet, or one in which a user had packets and none was measured.
        """
        has_packets = any(user.arrived or user.full_buffer for user in self.users)
        if self.warming_up or not self.is_protected or not has_packets:
            return False
        return not any(user.verdict == "missed" or is_unmeasured(user) for user in self.users)

    def to_json(self) -> str:
        """Give the text of `summary.json`."""
        return msgspec.json.format(msgspec.json.encode(self)).decode()

    def _repr_html_(self) -> str:
        cost = "none" if self.cost is None else f"{self.cost:.4g}"
        caption = f"{self.policy}, seed {self.seed}, {self.slots:,} slots"
        if self.has_delays:
            caption += f": cost {cost}"
        if self.fairness_matters and self.fairness:
            caption += f", fairness {self.fairness:.4f}"
        if self.overloaded:
            caption += ", overloaded"
        if self.status != "completed":
            caption += f", {self.status}"

        further = [key for one in measures.shown(measures.FURTHER, self.users) for key in one.keys]
        users = [
            {"user": user.id, **_cells(user, [*_IN_A_NOTEBOOK, *further], "_ms")}
            | {"why": user.explanation}
            for user in self.users
        ]
        keys = [key for key in ChannelSummary.__struct_fields__[1:] if not key.endswith("_dbm")]
        channels = [{"channel": one.id, **_cells(one, keys, "_dbm")} for one in self.channels]
        return html.table(users, caption) + html.table(channels)


def _cells(part: Struct, keys: list[str], suffix: str) -> dict[str, object]:
    """Pick these keys for a notebook's table, each replaced by its twin if that is set."""
    values = msgspec.to_builtins(part)
    names = (key + suffix if key + suffix in values else key for key in keys)
    return {name: values.get(name) for name in names}
