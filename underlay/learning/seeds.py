"""Chooses the seed of each episode."""

import multiprocessing
import weakref

import numpy as np
from gymnasium.utils import seeding

from underlay.learning.episodes import Episodes
from underlay_core.errors import InputError
from underlay_core.program.logs import log

_SEEDS = 2**63

# The environments of this process whose episode has the scenario's seed for want of another.
_unseeded: weakref.WeakSet[Episodes] = weakref.WeakSet()


class Seeds:
    """Gives a series of seeds, which begins with `first` and anew at each seed that is given."""

    def __init__(self, first: int) -> None:
        self.origin = first % _SEEDS
        self.random = generator(self.origin)
        self.has_begun = False

    def next(self, given: int | None) -> int:
        """Return the seed of the next episode."""
        if given is None and self.has_begun:
            return int(self.random.integers(_SEEDS))
        if given is not None:
            if not (isinstance(given, int | np.integer) and 0 <= given < _SEEDS):
                raise InputError(
                    f"the seed is {given!r}. It must be a whole number from 0 to 2^63 - 1."
                )
            self.origin = int(given)
        self.draw_from(generator(self.origin))
        return self.origin

    def draw_from(self, random: np.random.Generator) -> None:
        """Take the seeds from this generator, until one is given."""
        self.random, self.has_begun = random, True


def generator(seed: int) -> np.random.Generator:
    """Return the generator that Gymnasium makes of a seed."""
    return seeding.np_random(seed)[0]


def warn_of_copies(episodes: Episodes, is_unseeded: bool) -> None:
    """Warn if environments that run side by side are about to play the same episodes.

    Call this at every reset. A worker cannot see the other workers, so there it always warns.
    """
    _unseeded.discard(episodes)
    if not is_unseeded:
        return
    scenario = episodes.scenario
    copies = [other for other in _unseeded if other.is_running and other.scenario == scenario]
    _unseeded.add(episodes)
    if len(copies) == 1 or multiprocessing.parent_process() is not None:
        log.warning(
            "copies of an environment that are reset without a seed all play the same episodes, "
            "from the scenario's seed %d. Give each its own, as a vector's reset(seed=...) does.",
            scenario.seed,
        )
