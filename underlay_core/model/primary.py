"""Channels and their primary users: when each is on, what it tolerates, and how it is sensed."""

from typing import Annotated, NamedTuple

import numpy as np
from msgspec import UNSET, Meta, UnsetType, field
from numpy.typing import NDArray

from underlay_core.limits import MAX_CHANNELS, MAX_SLOTS, Positive, Share
from underlay_core.model.streams import BLOCK, Purpose, Stream
from underlay_core.model.trace import TraceSource
from underlay_core.model.units import PhysicalChannel
from underlay_core.section import Section

States = NDArray[np.bool_]
Level = Annotated[float, Meta(ge=0, le=1e20)]
Megahertz = Annotated[float, Meta(ge=0, le=1e7)]


class Rhythm(NamedTuple):
    """The share of slots in which a primary user is on, and its mean stays, in slots."""

    duty_cycle: float
    mean_on: float | None = None
    mean_off: float | None = None


class _Model(Section, frozen=True, kw_only=True, tag_field="model"):
    pass


def _slots_of(block: int) -> NDArray[np.int64]:
    return np.arange(block * BLOCK, (block + 1) * BLOCK)


class Always(_Model, frozen=True, kw_only=True, tag="always"):
    def states(self, stream: Stream, block: int) -> States:
        return np.ones(BLOCK, dtype=bool)

    def rhythm(self) -> Rhythm:
        return Rhythm(1.0)


class Markov(_Model, frozen=True, kw_only=True, tag="markov"):
    """Turns off with probability 1/`mean_on` a slot, and on with 1/`mean_off`."""

    mean_on: Annotated[float, Meta(ge=1, le=1e6)]
    mean_off: Annotated[float, Meta(ge=1, le=1e6)]

    def rhythm(self) -> Rhythm:
        return Rhythm(self.mean_on / (self.mean_on + self.mean_off), self.mean_on, self.mean_off)

    def states(self, stream: Stream, block: int) -> States:
        return self._after(self._state_before(stream, block), *self._steps(stream, block))

    def _steps(self, stream: Stream, block: int) -> tuple[States, States]:
        """What each slot's state is after an on, and after an off. One draw decides both.

        Where the two agree the past is forgotten, so a block needs few of the blocks before it.
        """
        draws = stream.block(block).random(BLOCK)
        return draws < 1 - 1 / self.mean_on, draws < 1 / self.mean_off

    def _after(self, before: bool, after_on: States, after_off: States) -> States:
        """The last forgetting's state, turned over by each slot since that flips it."""
        slots = np.arange(BLOCK)
        last = np.maximum.accumulate(np.where(after_on == after_off, slots, -1))
        flips = np.cumsum(after_off & ~after_on)
        since: NDArray[np.int64] = flips - np.where(last < 0, 0, flips[last])
        states: States = np.where(last < 0, before, after_on[last]) ^ (since % 2 == 1)
        return states

    def _state_before(self, stream: Stream, block: int) -> bool:
        """A block that forgets nothing has no flips or only flips, and so ends as it began."""
        only_flips = self.mean_on == self.mean_off == 1
        for earlier in () if only_flips else reversed(range(block)):
            after_on, after_off = self._steps(stream, earlier)
            if (after_on == after_off).any():
                return bool(self._after(False, after_on, after_off)[-1])
        return stream.once().random() < self.rhythm().duty_cycle


class Alternating(_Model, frozen=True, kw_only=True, tag="periodic"):
    """On for `on` slots from slot `phase`, then off for `off`, and so on."""

    on: Annotated[int, Meta(ge=1, le=MAX_SLOTS)]
    off: Annotated[int, Meta(ge=1, le=MAX_SLOTS)]
    phase: Annotated[int, Meta(ge=0, le=MAX_SLOTS)] = 0

    def states(self, stream: Stream, block: int) -> States:
        return (_slots_of(block) - self.phase) % (self.on + self.off) < self.on

    def rhythm(self) -> Rhythm:
        return Rhythm(self.on / (self.on + self.off), self.on, self.off)


class ActivityTrace(TraceSource, frozen=True, kw_only=True, tag="trace"):
    """Measured states or levels, a row for `hold` slots, starting again after the last row."""

    threshold: Annotated[float, Meta(ge=-1e30, le=1e30)] | None = None
    frequency_mhz: tuple[Megahertz, Megahertz] | None = None
    hold: Annotated[int, Meta(ge=1, le=10**9)] = 1
    invert: bool | UnsetType = UNSET

    def as_played(self, file: str) -> "ActivityTrace":
        return ActivityTrace(file=file, hold=self.hold, loaded=self.samples.as_played())

    def states(self, stream: Stream, block: int) -> States:
        values = self.samples.values
        return values[_slots_of(block) // self.hold % len(values)] > 0

    def rhythm(self) -> Rhythm:
        states = self.samples.values > 0
        duty_cycle, spells = float(states.mean()), int((states & ~np.roll(states, 1)).sum())
        if spells == 0:
            return Rhythm(duty_cycle)
        cycle = self.hold * len(states) / spells
        return Rhythm(duty_cycle, cycle * duty_cycle, cycle * (1 - duty_cycle))


Activity = Always | Markov | Alternating | ActivityTrace


class Sensing(Section, frozen=True, kw_only=True):
    """The `[sensing]` table: how often a reading of a channel is wrong."""

    miss: Share = 0.0
    false_alarm: Share = 0.0

    def chance_of_on(self, duty_cycle: float, sensed: bool) -> float:
        """By Bayes' rule, from one reading."""
        on = duty_cycle * (1 - self.miss if sensed else self.miss)
        off = (1 - duty_cycle) * (self.false_alarm if sensed else 1 - self.false_alarm)
        return on / (on + off) if on else 0.0

    def share_sensed_on(self, duty_cycle: float) -> float:
        return duty_cycle * (1 - self.miss) + (1 - duty_cycle) * self.false_alarm


class Channel(Section, frozen=True, kw_only=True):
    """A `[[channel]]` table. Loading turns `count` into that many channels."""

    count: Annotated[int, Meta(ge=1, le=MAX_CHANNELS)] = 1
    primary: Activity = field(default_factory=Always)
    interference_limit: Level | None = None
    mean_interference_limit: Positive | None = None
    violation_share: Share | None = None
    primary_noise: Level = 0.0
    physical: PhysicalChannel | None = None

    def peak_limit(self, default: float) -> float:
        return default if self.interference_limit is None else self.interference_limit

    def draw(self, seed: int, number: int, block: int, sensing: Sensing) -> tuple[States, States]:
        """A block of true states, and of their readings. Channels are numbered from 1."""
        states = self.primary.states(Stream(seed, number, Purpose.ACTIVITY), block)
        if sensing.miss == sensing.false_alarm == 0:
            return states, states
        draws = Stream(seed, number, Purpose.SENSING).block(block).random(BLOCK)
        return states, states ^ (draws < np.where(states, sensing.miss, sensing.false_alarm))


def noise(is_on: bool, primary_noise: float) -> float:
    """At the base station, in units of its own noise."""
    return 1.0 + primary_noise if is_on else 1.0
