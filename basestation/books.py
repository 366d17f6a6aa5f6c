"""Everything that a run has established so far. The network and the simulator both keep one."""

import copy
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from basestation import state
from basestation.checkpoint import Checkpoint, Waiting
from basestation.guard import Guard, is_policy_failure
from basestation.journal import Page
from basestation.judging import summarise_users
from basestation.scheduler import Scheduler
from basestation.summary import Fouls, Interference, RunStatus, Summary, Timing, UserSummary
from underlay_core.errors import InputError
from underlay_core.logs import log
from underlay_core.scenario.schema import Scenario


class Books:
    def __init__(self, scenario: Scenario, *, recording: bool, realtime: bool = False) -> None:
        self.scenario = scenario
        self.scheduler = Scheduler(scenario, recording)
        policy = self.scheduler.policy
        self.guard = policy if isinstance(policy, Guard) else None
        self.policy = self.guard.policy if self.guard else policy
        self.status: RunStatus = "running"
        self.error: str | None = None
        self.fouls = Fouls()
        self.timing = Timing(absent_slots=[0] * len(scenario.users)) if realtime else None
        self.away: dict[int, int] = {}  # for how many slots each absent user has been so
        self.wall_seconds = 0.0
        self._pages: list[Page] = []
        self._picklable = True

    def turn_page(self) -> None:
        if page := self.scheduler.journal.turn_page(self.scheduler.slot):
            self._pages.append(page)

    def take_pages(self) -> list[Page]:
        self.turn_page()
        pages, self._pages = self._pages, []
        return pages

    def summary(self) -> Summary:
        self.turn_page()
        scenario, scheduler, ledger = self.scenario, self.scheduler, self.scheduler.ledger
        users = summarise_users(scenario, scheduler, self.policy, self.away)
        return Summary(
            status=self.status,
            error=self.error,
            policy=Path(scenario.policy.name).name,
            seed=scenario.seed,
            slots=scheduler.slot,
            planned_slots=scenario.length,
            warmup=ledger.batches.start,
            warming_up=scheduler.slot < ledger.warmup,
            slot_ms=scenario.radio.slot_ms,
            frames=ledger.frames,
            cost=self._cost(users),
            overloaded=any(user.overloaded for user in users),
            digest=scheduler.journal.digest(scheduler.slot),
            wall_seconds=round(self.wall_seconds, 3),
            interference=Interference(
                limit=ledger.limit, max=float(ledger.interference_max), violations=ledger.violations
            ),
            fouls=replace(self.fouls),
            realtime=copy.deepcopy(self.timing),
            users=users,
        )

    def checkpoint(self, waiting: list[Waiting]) -> Checkpoint:
        if self.status != "running":
            waiting = [
                replace(
                    queue, arrivals=queue.arrival_times(self.scenario, user).astype("<f8").tobytes()
                )
                for user, queue in enumerate(waiting, start=1)
            ]
        return Checkpoint(
            summary=self.summary(),
            waiting=waiting,
            scheduler=state.capture(self.scheduler),
            policy=self._pickled_policy(self.guard) if self.guard else state.capture(self.policy),
        )

    def restore(self, checkpoint: Checkpoint) -> None:
        assert checkpoint.policy is not None
        state.restore(self.scheduler, checkpoint.scheduler)
        if not isinstance(checkpoint.policy, bytes):
            state.restore(self.policy, checkpoint.policy)
        elif self.guard:
            with self.guard.program.with_own_modules():
                vars(self.policy).update(state.loads(checkpoint.policy, self._shared()))
        else:
            raise InputError("the checkpoint is that of another policy")
        summary = checkpoint.summary
        self.status = "completed" if summary.status == "completed" else "running"
        self.fouls = replace(summary.fouls)
        if self.timing and summary.realtime:
            self.timing = copy.deepcopy(summary.realtime)
        self.wall_seconds = summary.wall_seconds

    def _cost(self, results: list[UserSummary]) -> float | None:
        """Σ h(mean delay). There is none if a user was starved, or its h is undefined there."""
        if any(result.mean_delay is None and result.verdict == "missed" for result in results):
            return None
        pairs = zip(self.scenario.users, (result.mean_delay for result in results), strict=True)
        try:
            return sum((user.cost.of(delay) for user, delay in pairs if delay is not None), 0.0)
        except InputError as error:
            if self.status != "running":
                log.warning("the run has no cost: %s", error)
            return None

    def _shared(self) -> list[Any]:
        """What a restored policy must share with the scheduler, and not have a copy of."""
        return [self.scheduler.network, self.scheduler.network.rate, self.policy]

    def _pickled_policy(self, guard: Guard) -> bytes | None:
        if self._picklable and not is_policy_failure(self.error):
            try:
                with guard.program.with_own_modules():
                    return state.dumps(vars(self.policy), self._shared())
            except Exception as error:  # whatever the policy's own objects raise
                self._picklable = False
                log.warning("the policy has no pickle, so a restart begins at slot 0: %s", error)
        return None
