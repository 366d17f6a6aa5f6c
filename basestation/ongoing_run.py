"""A run while it goes on, on the network or in the simulator. Its parts are put together here."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from basestation.ages import Ages, NoAges
from basestation.results.counters import Counters
from basestation.results.judging import summarise_channel, summarise_users, total_cost
from basestation.results.physical import in_physical_units
from basestation.results.record import Chunk, RecordBuffer, Shape
from basestation.results.summary import (
    ChannelSummary,
    Fouls,
    Interference,
    RunStatus,
    Summary,
    Timing,
)
from basestation.scheduling.guard import Guard
from basestation.scheduling.scheduler import PolicyMaker, Scheduler
from basestation.scheduling.spectrum import Spectrum
from basestation.slot import SlotCycle
from underlay_core.errors import PolicyError, RunError
from underlay_core.scenario.schema import Scenario


class OngoingRun:
    def __init__(
        self,
        scenario: Scenario,
        *,
        recording: bool,
        realtime: bool = False,
        maker: PolicyMaker | None = None,
    ) -> None:
        """Raises InputError if the policy or a cost function is wrong."""
        users = len(scenario.users)
        self.scenario = scenario
        self.counters = counters = Counters(users, scenario.warmup_slots)
        totals = counters.arrived, counters.dropped, counters.expired
        self.scheduler = Scheduler(scenario, totals, maker)
        self.record = RecordBuffer(Shape.of(scenario), recording)
        buffers = [user.buffer for user in scenario.users]
        ages = Ages(scenario, self.scheduler.head_age) if self.scheduler.needs_ages else NoAges()
        self.cycle = SlotCycle(buffers, ages, self.scheduler, self.counters, self.record)

        policy = self.scheduler.policy
        self.guard = policy if isinstance(policy, Guard) else None
        self.policy = self.guard.policy if self.guard else policy

        self.status: RunStatus = "running"
        self.error: RunError | None = None
        self.fouls = Fouls()
        self.timing = Timing(absent_slots=[0] * users) if realtime else None
        self.away: dict[int, int] = {}  # for how many slots each absent user has been so
        self.wall_seconds = 0.0
        self.before_flush: Callable[[], None] = lambda: None  # does any counting that was put off
        self._chunks: list[Chunk] = []

    def flush(self) -> None:
        """At the end of each block at the latest, since the record's buffer holds one."""
        self.before_flush()
        if chunk := self.record.flush(self.cycle.slot):
            self._chunks.append(chunk)
        self.cycle.ages.make_room()

    def take_chunks(self) -> list[Chunk]:
        self.flush()
        chunks, self._chunks = self._chunks, []
        return chunks

    def summary(self) -> Summary:
        return self.summary_so_far()(self.counters)

    def summary_so_far(self) -> Callable[[Counters], Summary]:
        """The statistics take long. They are left to whoever has the counters as they are now."""
        self.flush()
        scenario, counters, slot = self.scenario, self.counters, self.cycle.slot
        away, is_final = dict(self.away), self.status != "running"
        known = functools.partial(
            Summary,
            status=self.status,
            error=str(self.error) if self.error else None,
            policy_failed=isinstance(self.error, PolicyError),
            policy=scenario.policy.title,
            seed=scenario.seed,
            slots=slot,
            planned_slots=scenario.length,
            warmup=counters.batches.start,
            warming_up=slot < counters.warmup,
            slot_ms=scenario.radio.slot_ms,
            frames=counters.frames,
            digest=self.record.digest(slot),
            wall_seconds=round(self.wall_seconds, 3),
            interference=Interference(
                limit=scenario.radio.interference_limit,
                max=float(counters.interference_max),
                violations=counters.violations,
            ),
            fouls=replace(self.fouls),
            realtime=copy.deepcopy(self.timing),
            channels=self._channels(),
        )

        network, lead = self.scheduler.network, self.policy._CLEAR_LEAD
        rates, ranks = network.service_rate.tolist(), self.policy._priority_ranks(network)

        def leads(others: NDArray[np.bool_]) -> NDArray[np.bool_]:
            return ranks >= lead * float(ranks[others].max(initial=0))

        def with_statistics(counted: Counters) -> Summary:
            users = summarise_users(scenario, counted, slot, rates, leads, away)
            cost = total_cost(scenario.users, users, is_final=is_final)
            overloaded = any(user.overloaded for user in users)
            return in_physical_units(known(users=users, cost=cost, overloaded=overloaded), scenario)

        return with_statistics

    def _channels(self) -> list[ChannelSummary]:
        spectrum, slots, counters = self.scheduler.spectrum, self.cycle.slot, self.counters
        totals: tuple[Any, ...] = (
            [slots],
            [counters.violations],
            [counters.interference_sum],
            [counters.interference_max],
        )
        if isinstance(spectrum, Spectrum):
            totals = (
                spectrum.active_slots,
                spectrum.violations,
                spectrum.interference_sum,
                spectrum.interference_max,
            )
        rows = zip(self.scenario.channels, spectrum.limit, *totals, strict=True)
        return [summarise_channel(number, *row) for number, row in enumerate(rows, start=1)]

    def continue_from(self, summary: Summary) -> None:
        """Take up what only the summary keeps."""
        self.status = "completed" if summary.status == "completed" else "running"
        self.fouls = replace(summary.fouls)
        if self.timing and summary.realtime:
            self.timing = copy.deepcopy(summary.realtime)
        self.wall_seconds = summary.wall_seconds
