"""Random numbers as a function of (seed, user, purpose, block of slots), and of nothing else.

Any process can therefore draw any stretch of a run at any time and get the same numbers.
Changing a constant here changes every result.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

BLOCK = 4096
BIT_GENERATOR = "PCG64"


class Purpose(IntEnum):
    ARRIVALS = 0
    DIRECT = 1
    INTERFERENCE = 2
    DIRECT_ERROR = 3
    INTERFERENCE_ERROR = 4


class Stream(NamedTuple):
    seed: int
    user: int
    purpose: Purpose

    def block(self, number: int) -> np.random.Generator:
        """The generator for slots [number·BLOCK, (number + 1)·BLOCK)."""
        return self._generator(number + 1)

    def once(self) -> np.random.Generator:
        """The generator for what is drawn once for the whole run."""
        return self._generator(0)

    def _generator(self, key: int) -> np.random.Generator:
        seeds = np.random.SeedSequence(self.seed, spawn_key=(self.user, int(self.purpose), key))
        return np.random.Generator(np.random.PCG64(seeds))
