"""What a scenario holds. The types are the rules: docs/scenarios.md describes each key."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, field

from underlay_core.limits import (
    MAX_CHANNELS,
    MAX_SLOTS,
    MAX_USERS,
    Buffer,
    Deadline,
    Positive,
    Seed,
    Share,
)
from underlay_core.model.cost import Cost
from underlay_core.model.links import Csi, Links
from underlay_core.model.primary import Channel, Sensing
from underlay_core.model.radio import Radio
from underlay_core.model.trace import given
from underlay_core.model.traffic import Live, OnOff, Periodic, Traffic
from underlay_core.model.units import Physical, PhysicalUser
from underlay_core.section import Section
from underlay_core.usercode.code import PICKLED_CLASS, Code

DEFAULT_BUFFER = 100_000
DEFAULT_LOSS_BOUND = 0.01

# The key under which a table holds what was read from its file. No user ever writes it.
LOADED = "loaded"
# The one under which it holds its keys in physical units. Users write those in the table itself.
PHYSICAL = "physical"
# The tables that have a `count`, and the key that remembers their counts.
COUNTS = {"user": "counts", "channel": "channel_counts"}
# The keys that are only for a policy to read, and the built-in policies that read each.
POLICY_KEYS: dict[str, tuple[str, ...]] = {
    "policy.V": ("doic", "channel-aware"),
    "policy.options": (),
    "policy.files": (),
    "policy.gain_floor": ("doic",),
    "user.service_rate": ("doic",),
}


@dataclasses.dataclass(frozen=True)
class Origin:
    """How a scenario came by its keys. This decides only notes, and is not stored or compared."""

    # Those of POLICY_KEYS that came from a run folder, or with a policy that was then replaced.
    inherited: frozenset[str] = dataclasses.field(default=frozenset(), compare=False)


class PolicyChoice(Section, frozen=True, kw_only=True):
    """The `[policy]` table: a built-in policy's name, or `file.py:Name`."""

    name: str = "doic"
    V: Positive = 1000.0
    options: dict[str, Any] = field(default_factory=dict)
    files: tuple[str, ...] | None = None
    gain_floor: Positive | None = None
    loaded: Code | None = None

    @property
    def title(self) -> str:
        return Path(self.name).name.removeprefix(f"{PICKLED_CLASS}:")


class User(Links, frozen=True, kw_only=True):
    """A `[[user]]` table. Loading turns `count` into that many users."""

    delay_bound: Annotated[float, Meta(gt=0, le=MAX_SLOTS)]
    traffic: Traffic
    name: Annotated[str, Meta(max_length=200)] | None = None
    count: Annotated[int, Meta(ge=1, le=MAX_USERS)] = 1
    service_rate: Positive | None = None
    buffer: Buffer = DEFAULT_BUFFER
    loss_bound: Share = DEFAULT_LOSS_BOUND
    cost: Cost = field(default_factory=Cost)
    deadline: Deadline | None = None
    physical: PhysicalUser | None = None


class Scenario(Section, frozen=True, kw_only=True):
    """Everything that decides a run's result."""

    seed: Seed = 1
    slots: Annotated[int, Meta(ge=1, le=MAX_SLOTS)] | Literal["endless"] = 100_000
    warmup: Annotated[int, Meta(ge=0, le=MAX_SLOTS)] | None = None
    radio: Radio = field(default_factory=Radio)
    policy: PolicyChoice = field(default_factory=PolicyChoice)
    csi: Csi = field(default_factory=Csi)
    users: Annotated[tuple[User, ...], Meta(min_length=1, max_length=MAX_USERS)] = field(
        name="user"
    )
    channel: Annotated[tuple[Channel, ...], Meta(min_length=1, max_length=MAX_CHANNELS)] | None = (
        None
    )
    sensing: Sensing | None = None
    # How many users or channels each table stands for. A file has them if tables were split up.
    counts: tuple[Annotated[int, Meta(ge=1, le=MAX_USERS)], ...] | None = None
    channel_counts: tuple[Annotated[int, Meta(ge=1, le=MAX_CHANNELS)], ...] | None = None
    physical: Physical | None = None
    loaded: Origin = field(default_factory=Origin)

    @property
    def has_deadlines(self) -> bool:
        return any(user.deadline for user in self.users)

    @property
    def beyond_protocol_1(self) -> list[str]:
        """The keys that nodes of the first protocol do not know."""
        used = {
            "[[channel]]": self.channel,
            "[sensing]": self.sensing,
            "deadline": self.has_deadlines or None,
            "radio.rates": given(self.radio.rates),
            "csi.delay": given(self.csi.delay),
        }
        return [key for key, value in used.items() if value is not None]

    @property
    def has_spectrum(self) -> bool:
        """False for the paper's one channel, whose primary user is always on and known to be."""
        return self.channel is not None or self.sensing is not None

    @property
    def channels(self) -> tuple[Channel, ...]:
        return self.channel or (Channel(),)

    @property
    def peak_limits(self) -> list[float]:
        """Each channel's limit on the interference in one slot: its own, or else the radio's."""
        return [channel.peak_limit(self.radio.interference_limit) for channel in self.channels]

    @property
    def length(self) -> int | None:
        """The number of slots, if the run has an end."""
        return None if self.slots == "endless" else self.slots

    @property
    def warmup_slots(self) -> int:
        if self.warmup is not None:
            return self.warmup
        return (self.length or 0) * 3 // 10

    def table_counts(self, key: str) -> tuple[int, ...]:
        """Of "user" or "channel". Where they were not loaded from tables, one each."""
        size = len(self.users if key == "user" else self.channel or ())
        counts = getattr(self, COUNTS[key]) or ()
        return counts if sum(counts) == size else (1,) * size

    @property
    def slowest_cycle(self) -> float:
        """The most slots that any model takes to show its ups and downs once."""
        fadings = (link for user in self.users for link in user.fadings)
        bursts = (user.traffic for user in self.users if isinstance(user.traffic, OnOff))
        cycles = [fading.cycle(self.radio.slot_ms) for fading in fadings]
        rhythms = (channel.primary.rhythm() for channel in self.channel or ())
        cycles += [(rhythm.mean_on or 0) + (rhythm.mean_off or 0) for rhythm in rhythms]
        return max(cycles + [model.mean_on + model.mean_off for model in bursts if model.rate])

    @property
    def longest_period(self) -> float:
        """Of periodic bursts that are large enough to hold up other users."""
        traffics = (user.traffic for user in self.users)
        large = (one for one in traffics if isinstance(one, Periodic) and one.packets >= 10)
        return max((one.packets / one.mean_rate for one in large), default=0.0)

    @property
    def has_live_traffic(self) -> bool:
        return any(isinstance(user.traffic, Live) for user in self.users)

    def _repr_html_(self) -> str:
        from underlay_core.scenario.notebook import as_html

        return as_html(self)
