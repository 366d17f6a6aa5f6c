"""Runs slots compiled, for as long as that is known to give what Python would."""

import contextlib
from collections.abc import Iterator

from basestation.interface import OngoingRun, Rollback
from underlay.simulator.jit import StandIn, compile_kernel
from underlay.simulator.translation.policy import Translation
from underlay.simulator.world import World


class Compiled:
    def __init__(self, world: World, run: OngoingRun, translation: Translation | None) -> None:
        """A built-in policy needs no translation: the tests hold it to Python."""
        self._world, self._run = world, run
        self._stand_in = StandIn(translation) if translation else None
        with self._standing_in():
            label = f"the simulator for {type(run.policy).__name__}"
            self._kernel = compile_kernel(World.run, (world, run.cycle, 0), label)

    def run(self, end: int) -> str | None:
        """Up to that slot. If a user's policy stops, nothing is done and its place is returned."""
        stand_in, world, cycle = self._stand_in, self._world, self._run.cycle
        if stand_in is None:
            self._kernel(world, cycle, end)
            return None
        rollback = Rollback(self._run)
        copies = [(array, array.copy()) for array in (*stand_in.arrays, *world.queues)]
        try:
            with self._standing_in():
                self._kernel(world, cycle, end)
        except Exception as error:
            rollback.undo()
            for array, copy in copies:
                array[...] = copy
            return stand_in.place_of(error)
        stand_in.hand_back()
        return None

    @contextlib.contextmanager
    def _standing_in(self) -> Iterator[None]:
        scheduler, policy = self._run.scheduler, self._run.scheduler.policy
        scheduler.policy = self._stand_in.policy if self._stand_in else policy
        try:
            yield
        finally:
            scheduler.policy = policy
