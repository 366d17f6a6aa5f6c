"""Runs a scenario a block at a time, so that memory does not grow with its length."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from basestation.interface import Checkpoint, OngoingRun, take_checkpoint
from underlay.simulator.availability import gist_of, why_no_compiler
from underlay.simulator.inputs import Feed, drawing_thread
from underlay.simulator.translation.kinds import Untranslatable
from underlay.simulator.translation.policy import Translation
from underlay.simulator.world import World, queued
from underlay_core.errors import RunError
from underlay_core.model.streams import BLOCK
from underlay_core.model.traffic import generated
from underlay_core.program.logs import log
from underlay_core.program.wording import printable
from underlay_core.scenario.schema import Scenario

if TYPE_CHECKING:
    from underlay.simulator.compiled import CompiledPolicy, CompiledSlots

_PLAIN = "runs as plain Python, with the same result but much more slowly"

_POLICY_COMPILES_IN = 3.0  # seconds, about
_WORTH_COMPILING = 50_000  # slots, for a policy that stays in Python


class Simulation:
    """Runs one scenario in this process, with as much of it compiled as pays.

    The slot and the policy are compiled apart. A policy that is new starts in Python. It is
    compiled if the run is long enough for that to pay, or when it is run again.
    """

    def __init__(
        self, scenario: Scenario, *, recording: bool = False, compile: bool = True, leap: float = 1
    ) -> None:
        require_generated_traffic(scenario)
        self.ongoing = OngoingRun(scenario, recording=recording)
        self._cycle = self.ongoing.cycle
        self._feed = Feed(scenario, drawing_thread(scenario) if compile else None, leap)
        self._world = World(scenario, self._feed.current)
        self._slots: CompiledSlots | None = None
        self._policy: CompiledPolicy | None = None
        self._may_compile = False  # whether the policy is still to be tried
        self._has_run_compiled = False
        self._has_stopped = False  # whether the compiled policy has ever left a block to Python
        self._compiled_at = 0  # the slot from which it has been compiled
        self._first_states: list[Any] = []  # of the policy's random generators, before slot 0
        if compile:
            self._compile_slots()

    @property
    def is_compiled(self) -> bool:
        """Say whether the policy runs compiled at present."""
        return self._policy is not None

    def compile_policy(self, only_if_known: bool = False) -> bool:
        """Compile the policy if that is possible, and return whether it now runs compiled.

        With `only_if_known`, a user's policy is left in Python if no run has met it before.
        """
        if not (self._may_compile and self._slots):
            return self.is_compiled
        from underlay.simulator.compiled import CompiledPolicy

        self._may_compile = False
        with _going_on_in_python():
            translation = self._translate() if self.ongoing.guard else None
            policy = CompiledPolicy(self._slots, self.ongoing, translation)
            if translation and only_if_known and not policy.kernel.is_known():
                self._may_compile = True
            else:
                policy.compile()
                self._policy, self._compiled_at = policy, self._cycle.slot
        return self.is_compiled

    def run(self, go_on: Callable[[], bool] = lambda: True) -> None:
        """Run to the end, or until `go_on` returns False. It is asked after each block."""
        run, length = self.ongoing, self.ongoing.scenario.length
        while run.status == "running":
            began = time.perf_counter()
            try:
                self._run_block(length, go_on)
            except RunError as error:
                self._world.catch_up(self._cycle)
                run.status, run.error = "failed", error
            took = time.perf_counter() - began
            run.wall_seconds += took
            if run.status != "running":
                break
            if self._cycle.slot == length:
                run.status = "completed"
            elif not go_on():
                run.status = "interrupted"
            elif self._may_compile:
                blocks_left = ((length or math.inf) - self._cycle.slot) / BLOCK
                if took * blocks_left > _POLICY_COMPILES_IN:
                    self.compile_policy()
        run.close_policy()

    def checkpoint(self) -> Checkpoint:
        """Return the run's present state, with the packets that are still queued."""
        return take_checkpoint(self.ongoing, queued(self._world, self._cycle.slot))

    def _run_block(self, length: int | None, go_on: Callable[[], bool]) -> None:
        world, cycle = self._world, self._cycle
        block = cycle.slot // BLOCK
        end = min((block + 1) * BLOCK, length or (block + 1) * BLOCK)
        world.load(self._feed.take(block))
        cycle.record.reserve(len(world.seqs))
        self._feed.look_ahead()
        if self._slots is None:
            world.run(cycle, end)
        elif place := self._slots.run(end, self._policy):
            self._take_over(place, end, go_on)
        else:
            self._has_run_compiled |= self.is_compiled
        self.ongoing.flush()

    def _take_over(self, place: str, end: int, go_on: Callable[[], bool]) -> None:
        """Run a block with the policy in Python, after the compiled policy has stopped in it.

        Python either raises an error at the same `place`, or gets through. If it gets through, the
        policy is compiled again for the next block where that is safe.
        """
        assert self._slots and self._policy and self._policy.translation
        stopped, first, self._policy = self._policy.translation, self._cycle.slot, None
        is_recalled = self._has_run_compiled and bool(stopped.assigned)
        if is_recalled and not self._recall_numbers(stopped, go_on):
            self.ongoing.status = "interrupted"
            return
        self._slots.run(end, None)
        if not self._has_stopped:
            self._has_stopped = True
            log.warning(
                f"a stretch from slot {first:,} {_PLAIN}: {printable(place)} met a division by "
                "zero, an overflow, a NaN, arrays of unequal length or a draw beyond its limits. "
                "To get the speed back, keep it from that."
            )
        with contextlib.suppress(Untranslatable):
            self._may_compile = not is_recalled and self._translate().source == stopped.source
        self.compile_policy()

    def _recall_numbers(self, stopped: Translation, go_on: Callable[[], bool]) -> bool:
        """Restore the policy's numbers by running the slots so far again in Python.

        Compiled code forgets whether a number was Python's or NumPy's, and the two differ at a
        division by zero or an overflow. Return False if the run was interrupted meanwhile.
        """
        slot = self._cycle.slot
        log.info("running the first %s slots again in Python, to go on from there", f"{slot:,}")
        twin = Simulation(self.ongoing.scenario, compile=False)
        twin._use_slots()
        twin._translate().set_generators(self._first_states)  # one may be unseeded, or shared
        if self._compiled_at:
            twin.run(lambda: twin._cycle.slot < self._compiled_at and go_on())
            twin.ongoing.status = "running"
        fields = twin._translate().assigned  # as they were found then
        twin.run(lambda: twin._cycle.slot < slot and go_on())
        if twin._cycle.slot != slot:
            return False
        for ours, theirs in zip(stopped.assigned, fields, strict=True):
            setattr(ours.holder, str(ours.key), getattr(theirs.holder, str(theirs.key)))
        return True

    def _translate(self) -> Translation:
        run = self.ongoing
        return Translation(run.policy, run.scheduler.shown, run.scheduler.assigns)

    def _compile_slots(self) -> None:
        """Compile the slot, unless this is a short run of a policy that must stay in Python."""
        run = self.ongoing
        with _going_on_in_python():
            if run.guard and not run.policy._IS_FOR_PYTHON:
                self._first_states = self._translate().generator_states()
            self._may_compile = not run.policy._IS_FOR_PYTHON
        if not (self._may_compile or (run.scenario.length or math.inf) > _WORTH_COMPILING):
            return
        if missing := why_no_compiler():
            log.warning("the simulator %s: %s.", _PLAIN, missing)
            return
        try:
            self._use_slots()
        except Exception as error:  # our own code compiles, unless Numba has changed
            told = f"this Numba could not compile it ({gist_of(error)})"
            log.warning("the simulator %s: %s. Try an older Numba.", _PLAIN, told)
        self.compile_policy(only_if_known=True)

    def _use_slots(self) -> None:
        from underlay.simulator.compiled import CompiledSlots  # Numba is slow to import

        slots = CompiledSlots(self._world, self.ongoing)
        slots.compile()
        self._slots = slots


@contextlib.contextmanager
def _going_on_in_python() -> Iterator[None]:
    """Turn a failure to compile the policy into a warning that says why it failed."""
    try:
        yield
    except Untranslatable as error:
        told = f"{error.place} is not known to mean the same when compiled"
        advice = f"To get the speed back, {error.advice}"
        log.warning("the policy %s: %s. %s.", _PLAIN, printable(told), printable(advice))
    except Exception as error:  # Numba raises many kinds, and Python can run the policy anyway
        log.warning("the policy %s: it could not be compiled (%s)", _PLAIN, gist_of(error))


def require_generated_traffic(scenario: Scenario) -> None:
    """Raise InputError if any user sends real packets, which cannot be simulated."""
    for user in scenario.users:
        generated(user.traffic)
