"""The random inputs of a block of slots: arrivals, fades and the primary users' states."""

import itertools
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np

from underlay_core.arrays import Floats
from underlay_core.model.primary import Sensing
from underlay_core.model.streams import BLOCK
from underlay_core.model.traffic import arrival_times, generated, newly_arrived
from underlay_core.program.cores import usable_cores
from underlay_core.scenario.schema import Scenario

# Rows of a power-of-two length would all compete for the same cache lines.
_ROW = BLOCK + 8
_MOST_LINKS_AHEAD = 1024  # for more, a second block would take too much memory


class Inputs:
    def __init__(self, scenario: Scenario) -> None:
        users, channels = len(scenario.users), len(scenario.channels)
        links = channels * users  # a row for each, channel after channel
        self._scenario = scenario
        self.block = -1
        self.times: list[Floats] = []
        self.arrived = np.zeros((users, _ROW), dtype=np.int64)  # in each slot; summed up later
        self.direct, self.interference = np.zeros((links, _ROW)), np.zeros((links, _ROW))
        is_perfect = not (scenario.csi.error or scenario.csi.lag)
        self.direct_estimate = self.direct if is_perfect else np.zeros((links, _ROW))
        self.interference_estimate = self.interference if is_perfect else np.zeros((links, _ROW))
        self.states = np.ones((BLOCK, channels), dtype=bool)
        self.sensed = np.ones((BLOCK, channels), dtype=bool)

    def draw(self, block: int) -> "Inputs":
        scenario = self._scenario
        seed, csi, users = scenario.seed, scenario.csi, list(enumerate(scenario.users, start=1))
        self.block = block
        self.times = [arrival_times(generated(user.traffic), seed, at, block) for at, user in users]
        for row, times in zip(self.arrived, self.times, strict=True):
            row[: BLOCK + 1] = newly_arrived(times, block * BLOCK, BLOCK + 1)
        links = itertools.product(range(len(scenario.channels)), users)
        for link, (channel, (number, user)) in enumerate(links):
            gains = user.on(channel).draw(seed, number, block, csi, scenario.radio.slot_ms)
            self.direct[link, :BLOCK] = gains.direct
            self.interference[link, :BLOCK] = gains.interference
            if self.direct_estimate is not self.direct:
                self.direct_estimate[link, :BLOCK] = gains.direct_estimate
                self.interference_estimate[link, :BLOCK] = gains.interference_estimate
        for index, settings in enumerate(scenario.channels if scenario.has_spectrum else ()):
            drawn = settings.draw(seed, index + 1, block, scenario.sensing or Sensing())
            self.states[:, index], self.sensed[:, index] = drawn
        return self


class Feed:
    """Gives block after block. With a helper, it draws the next while this one is run."""

    def __init__(self, scenario: Scenario, helper: Executor | None = None) -> None:
        self._scenario, self._helper = scenario, helper
        self.current = Inputs(scenario)
        self._spare: Inputs | None = None
        self._next: Future[Inputs] | None = None

    def take(self, block: int) -> Inputs:
        if self._next:
            self.current, self._spare, self._next = self._next.result(), self.current, None
        return self.current if self.current.block == block else self.current.draw(block)

    def look_ahead(self) -> None:
        """The block before the current one is drawn over."""
        block, length = self.current.block + 1, self._scenario.length
        if self._helper and (length is None or block * BLOCK < length):
            self._next = self._helper.submit((self._spare or Inputs(self._scenario)).draw, block)


def drawing_thread(scenario: Scenario, runs: int = 1) -> Executor | None:
    """If there is a second core for it."""
    links = runs * len(scenario.users) * len(scenario.channels)
    return ThreadPoolExecutor(1) if links <= _MOST_LINKS_AHEAD and len(usable_cores()) > 1 else None
