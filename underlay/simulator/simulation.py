"""Runs a scenario a block at a time, so that memory does not grow with its length."""

import contextlib
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from basestation.interface import Checkpoint, OngoingRun, assigns, take_checkpoint
from underlay.simulator.availability import why_no_compiler
from underlay.simulator.translation.kinds import Untranslatable
from underlay.simulator.translation.policy import Translation
from underlay.simulator.world import World, load_block, queued
from underlay_core.errors import RunError
from underlay_core.model.streams import BLOCK
from underlay_core.model.traffic import generated
from underlay_core.program.logs import log
from underlay_core.program.wording import printable
from underlay_core.scenario.schema import Scenario

if TYPE_CHECKING:
    from underlay.simulator.compiled import Compiled

_PLAIN = "runs as plain Python, with the same result but much more slowly"


class Simulation:
    def __init__(
        self, scenario: Scenario, *, recording: bool = False, compile: bool = True
    ) -> None:
        require_generated_traffic(scenario)
        self.ongoing = OngoingRun(scenario, recording=recording)
        self._cycle = self.ongoing.cycle
        self._world = World(scenario)
        self._translation: Translation | None = None
        self._compiled = (
            self._compile() if compile and not self.ongoing.policy._IS_FOR_PYTHON else None
        )
        self._has_run_compiled = self._has_stopped = False

    @property
    def is_compiled(self) -> bool:
        return self._compiled is not None

    def run(self, go_on: Callable[[], bool] = lambda: True) -> None:
        """To the end, or until `go_on`, which is asked after each block, says no."""
        run, length = self.ongoing, self.ongoing.scenario.length
        while run.status == "running":
            began = time.perf_counter()
            try:
                self._run_block(length, go_on)
            except RunError as error:
                self._world.catch_up(self._cycle)
                run.status, run.error = "failed", error
            run.wall_seconds += time.perf_counter() - began
            if run.status == "running" and self._cycle.slot == length:
                run.status = "completed"
            elif run.status == "running" and not go_on():
                run.status = "interrupted"

    def checkpoint(self) -> Checkpoint:
        return take_checkpoint(self.ongoing, queued(self._world, self._cycle.slot))

    def _run_block(self, length: int | None, go_on: Callable[[], bool]) -> None:
        world, cycle = self._world, self._cycle
        block = cycle.slot // BLOCK
        end = min((block + 1) * BLOCK, length or (block + 1) * BLOCK)
        load_block(world, self.ongoing.scenario, block)
        cycle.record.reserve(len(world.seqs))
        if self._compiled is None:
            world.run(cycle, end)
        elif place := self._compiled.run(end):
            self._take_over(place, end, go_on)
        else:
            self._has_run_compiled = True
        self.ongoing.flush()

    def _take_over(self, place: str, end: int, go_on: Callable[[], bool]) -> None:
        """The compiled policy stopped. Python either raises there too, or gets through."""
        stopped, first = self._translation, self._cycle.slot
        assert stopped is not None
        self._compiled = None
        is_recalled = self._has_run_compiled and bool(stopped.assigned)
        if is_recalled and not self._recall_numbers(stopped, go_on):
            self.ongoing.status = "interrupted"
            return
        self._world.run(self._cycle, end)
        if not self._has_stopped:
            self._has_stopped = True
            log.warning(
                "a stretch from slot %s %s: %s met a division by zero, an overflow, a NaN or "
                "arrays of unequal length. "
                "To get the speed back, keep it from that.",
                *(f"{first:,}", _PLAIN, printable(place)),
            )
        with contextlib.suppress(Untranslatable):
            if not is_recalled and (again := self._translate()).source == stopped.source:
                self._compiled = self._compiled_from(again)

    def _recall_numbers(self, stopped: Translation, go_on: Callable[[], bool]) -> bool:
        """Compiled code forgets if a number was Python's or NumPy's, and now that may matter."""
        slot = self._cycle.slot
        log.info("running the first %s slots again in Python, to go on from there", f"{slot:,}")
        twin = Simulation(self.ongoing.scenario, compile=False)
        fields = twin._translate().assigned
        twin.run(lambda: twin._cycle.slot < slot and go_on())
        for ours, theirs in zip(stopped.assigned, fields, strict=True):
            if twin._cycle.slot == slot:
                setattr(ours.holder, str(ours.key), getattr(theirs.holder, str(theirs.key)))
        return twin._cycle.slot == slot

    def _translate(self) -> Translation:
        run = self.ongoing
        return Translation(
            run.policy, run.scheduler.shown, assigns(run.policy, run.scenario.has_spectrum)
        )

    def _compile(self) -> "Compiled | None":
        try:
            translation = self._translate() if self.ongoing.guard else None
            if missing := why_no_compiler():
                log.warning("the simulator %s: %s.", _PLAIN, missing)
                return None
            return self._compiled_from(translation)
        except Untranslatable as error:
            told = f"{error.place} is not known to mean the same when compiled"
            log.warning(
                "the policy %s: %s. To get the speed back, %s.",
                *(_PLAIN, printable(told), printable(error.advice)),
            )
        except Exception as error:  # Numba raises many kinds, and Python can run the policy anyway
            gist = next(iter(str(error).splitlines()), type(error).__name__)
            log.warning("the policy %s: it could not be compiled (%s)", _PLAIN, printable(gist))
        return None

    def _compiled_from(self, translation: Translation | None) -> "Compiled":
        from underlay.simulator.compiled import Compiled  # Numba is slow to import

        self._translation = translation
        return Compiled(self._world, self.ongoing, translation)


def require_generated_traffic(scenario: Scenario) -> None:
    for user in scenario.users:
        generated(user.traffic)
