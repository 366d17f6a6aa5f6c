"""Runs the slot as compiled code, and the policy too while that gives what Python would."""

from collections.abc import Callable
from typing import Any

from basestation.interface import OngoingRun, Rollback
from underlay.simulator.jit import InPython, Kernel, Packed, Relay, StandIn, policy_kernel
from underlay.simulator.translation.policy import Translation
from underlay.simulator.world import World


class CompiledPolicy:
    """Holds a policy's state in the form that compiled code reads, and the kernel that runs it."""

    def __init__(
        self, slots: "CompiledSlots", run: OngoingRun, translation: Translation | None
    ) -> None:
        """Pack the policy. A built-in one has no `translation`: tests hold it to Python."""
        self.translation = translation
        self.stand_in = StandIn(translation) if translation else None
        self.state = Packed(self.stand_in.policy if self.stand_in else run.policy)
        self.kernel = policy_kernel(self.state, slots.shown, slots.relay, run.scheduler.assigns)
        self.address = 0

    def compile(self) -> None:
        """Compile the policy and find its machine code, so that nothing of that fails in a run."""
        if self.stand_in:
            self.stand_in.check_draws()
        self.address = self.kernel.address


class CompiledSlots:
    """Runs a world's slots as compiled code, with a `Relay` in the policy's place."""

    def __init__(self, world: World, run: OngoingRun) -> None:
        self._world, self._run = world, run
        scheduler, policy = run.scheduler, run.scheduler.policy
        self._relay = Relay(run.policy, scheduler.channels)
        self._in_python = InPython(policy, scheduler.shown, self._relay)
        scheduler.policy = self._relay  # type: ignore[assignment]
        try:
            self._packed = _, cycle = Packed(world), Packed(run.cycle)
        finally:
            scheduler.policy = policy
        self.shown, self.relay = (cycle.part("scheduler", name) for name in ("shown", "policy"))
        self._relay.python, self._relay.slot = id(self._in_python), self.shown.address
        self.kernel = Kernel(World.run, *self._packed, 0)

    def compile(self) -> Callable[..., Any]:
        """Compile the slot, or find it in the cache, and return its entry point."""
        return self.kernel.compile("the simulator")

    def run(self, end: int, policy: CompiledPolicy | None) -> str | None:
        """Run the slots before `end`. If `policy` is None, the policy runs in Python.

        A user's compiled policy stops where it might differ from Python. Then everything is rolled
        back, and the place in the user's source is returned.
        """
        if policy is None or policy.stand_in is None or policy.translation is None:
            self._call(end, policy)
            return None
        rollback, stand_in = Rollback(self._run), policy.stand_in
        copies = [(array, array.copy()) for array in (*stand_in.arrays, *self._world.queues)]
        states = policy.translation.generator_states()
        try:
            self._call(end, policy)
        except Exception as error:
            rollback.undo()
            for array, copy in copies:
                array[...] = copy
            policy.translation.set_generators(states)
            return stand_in.place_of(error)
        stand_in.hand_back()
        return None

    def _call(self, end: int, policy: CompiledPolicy | None) -> None:
        """Copy the objects' numbers to the kernel, run it, and copy them back."""
        relay, (world, cycle) = self._relay, self._packed
        relay.kernel, relay.policy = (policy.address, policy.state.address) if policy else (0, 0)
        everything = [world, cycle, policy.state] if policy else [world, cycle]
        for one in everything:
            one.push()
        try:
            self.compile()(world.address, cycle.address, end)
        finally:
            for one in everything:
                one.pull()
