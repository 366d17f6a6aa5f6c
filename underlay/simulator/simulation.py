"""Runs a scenario a block at a time, so that memory does not grow with its length."""

import time
from collections.abc import Callable

from basestation import state
from basestation.books import Books
from basestation.checkpoint import Checkpoint
from underlay.simulator.kernel import Kernel, NotCompilable, compile_kernel
from underlay.simulator.world import World, load_block, waiting
from underlay_core.errors import RunError
from underlay_core.logs import log
from underlay_core.scenario.schema import Scenario
from underlay_core.streams import BLOCK
from underlay_core.traffic import generated


class Simulation:
    def __init__(self, scenario: Scenario, *, recording: bool = False) -> None:
        require_generated_traffic(scenario)
        self.books = Books(scenario, recording=recording)
        self._scheduler = self.books.scheduler
        self._world = World(scenario)
        self._guarded = self._scheduler.policy
        self._kernel = self._compile()

    @property
    def is_compiled(self) -> bool:
        return self._kernel is not None

    def run(self, go_on: Callable[[], bool] = lambda: True) -> None:
        """To the end, or until `go_on`, which is asked after each block, says no."""
        books, length = self.books, self.books.scenario.length
        while books.status == "running":
            began = time.perf_counter()
            try:
                self._run_block(length)
            except RunError as error:
                self._world.catch_up(self._scheduler)
                books.status, books.error = "failed", str(error)
            books.wall_seconds += time.perf_counter() - began
            if books.status == "running" and self._scheduler.slot == length:
                books.status = "completed"
            elif books.status == "running" and not go_on():
                books.status = "interrupted"

    def checkpoint(self) -> Checkpoint:
        return self.books.checkpoint(waiting(self._world, self._scheduler.slot))

    def _run_block(self, length: int | None) -> None:
        world, scheduler = self._world, self._scheduler
        block = scheduler.slot // BLOCK
        end = min((block + 1) * BLOCK, length or (block + 1) * BLOCK)
        load_block(world, self.books.scenario, block)
        scheduler.journal.reserve(len(world.seqs))
        if self._kernel is None:
            world.run(scheduler, end)
        elif error := self._run_compiled(self._kernel, end):
            # Compiled code has no line numbers. Python either names the line, or gets through.
            self._kernel = None
            world.run(scheduler, end)
            _notice(f"compiled, it raised {error!r}")
        self.books.turn_page()

    def _run_compiled(self, kernel: Kernel, end: int) -> Exception | None:
        """If a user's policy fails, the block is undone and the error returned."""
        owners = (self._world, self._scheduler, self.books.policy)
        is_users = self._guarded is not self.books.policy
        before = [state.capture(owner) for owner in owners] if is_users else []
        self._scheduler.policy = self.books.policy
        try:
            kernel(self._world, self._scheduler, end)
        except Exception as error:
            if not is_users:
                raise
            for owner, saved in zip(owners, before, strict=True):
                state.restore(owner, saved)
            return error
        finally:
            self._scheduler.policy = self._guarded
        return None

    def _compile(self) -> Kernel | None:
        self._scheduler.policy = self.books.policy
        try:
            return compile_kernel(self._world, self._scheduler)
        except NotCompilable as reason:
            _notice(str(reason))
            return None
        finally:
            self._scheduler.policy = self._guarded


def require_generated_traffic(scenario: Scenario) -> None:
    for user in scenario.users:
        generated(user.traffic)


def _notice(reason: str) -> None:
    log.warning(
        "the policy runs as plain Python, which gives the same result but is much slower (%s)",
        reason,
    )
