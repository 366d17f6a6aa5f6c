"""Runs slots compiled, for as long as that is known to give what Python would."""

import contextlib
from collections.abc import Iterator

from basestation import state
from basestation.books import Books
from underlay.simulator.kernel import compile_kernel
from underlay.simulator.stand_in import StandIn
from underlay.simulator.translation.policy import Translation
from underlay.simulator.world import World


class Compiled:
    def __init__(self, world: World, books: Books, translation: Translation | None) -> None:
        """A built-in policy needs no translation: the tests hold it to Python."""
        self._world, self._scheduler = world, books.scheduler
        self._stand_in = StandIn(translation) if translation else None
        with self._standing_in():
            self._kernel = compile_kernel(world, self._scheduler, type(books.policy).__name__)

    def run(self, end: int) -> str | None:
        """Up to that slot. If a user's policy stops, nothing is done and its place is returned."""
        stand_in, owners = self._stand_in, (self._world, self._scheduler)
        if stand_in is None:
            self._kernel(*owners, end)
            return None
        before = [state.capture(owner) for owner in owners]
        arrays = [(array, array.copy()) for array in stand_in.arrays]
        try:
            with self._standing_in():
                self._kernel(*owners, end)
        except Exception as error:
            for owner, saved in zip(owners, before, strict=True):
                state.restore(owner, saved)
            for array, copy in arrays:
                array[...] = copy
            return stand_in.place_of(error)
        stand_in.hand_back()
        return None

    @contextlib.contextmanager
    def _standing_in(self) -> Iterator[None]:
        policy = self._scheduler.policy
        self._scheduler.policy = self._stand_in.policy if self._stand_in else policy
        try:
            yield
        finally:
            self._scheduler.policy = policy
