"""Episodes of one scenario that go slot by slot together. Both environments are made of this."""

import functools
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from basestation.interface import Network, OngoingRun, Summary
from underlay.learning.action import Action, DefaultAction
from underlay.learning.adapter import ActionMaker, ObservationMaker, made, require_one_action
from underlay.learning.observation import Observation, seen
from underlay.learning.reward import Reward, Sent
from underlay.learning.stepping import EnvironmentPolicy, Episode, advance
from underlay.simulator.availability import why_no_compiler
from underlay.simulator.inputs import Feed, drawing_thread
from underlay.simulator.world import World
from underlay_core.errors import InputError, RunError
from underlay_core.model.radio import delay
from underlay_core.model.streams import BLOCK
from underlay_core.program.logs import log
from underlay_core.scenario.loading import with_seed
from underlay_core.scenario.schema import Scenario

RewardMaker = Callable[[Network], Reward]


class Episodes:
    """The default parts run compiled. Those of the user's own run in Python, after each slot."""

    def __init__(
        self,
        scenario: Scenario,
        count: int,
        observation: ObservationMaker | None,
        action: ActionMaker | None,
        reward: RewardMaker | None,
        levels: int,
        compile: bool,
    ) -> None:
        require_one_action(action, levels)
        self.scenario, self.count = scenario, count
        self.slot, self.is_running = 0, False
        self._makers = observation, action, reward
        self._levels, self._compiles = levels, compile
        self._reads_ages = self._will_read_ages = any(self._makers)  # keeping them takes time

        run = self._new_run(scenario)
        policy, network = _policy_of(run), run.scheduler.network
        self.default_action: DefaultAction = policy.action
        observing, acting, _ = self._own_parts(network)
        self.observation_space = (observing or policy.observation).space()
        self.action_space = (acting or policy.action).space()

        self.actions = np.zeros((count, network.channels), np.int64)
        self.observations = np.zeros((count, policy.observation.size), np.float32)
        self.rewards = np.zeros(count)
        self.masks = np.ones((count, *policy.action.allowed.shape), np.int8)
        self.runs: list[OngoingRun] = []
        self.parts: list[tuple[Any, Any, Any]] = []  # of the user's own, for each episode
        self.listeners: list[list[Any]] = []  # who is told of deliveries, in Python
        self.summaries: list[Summary] = []
        self._episodes: list[Episode] = []
        self._feeds: list[Feed] = []
        # One alone spends its time in Python, and may be in a process that is forked.
        self._helper = drawing_thread(scenario, count) if compile and count > 1 else None
        self._packed: list[Any] = []
        self._row: Any = None
        self._advance: Callable[..., None] = functools.partial(advance, self._episodes)
        self._compile(run)

    def keep_ages(self) -> None:
        """From the next reset on."""
        self._will_read_ages |= not self.scenario.has_deadlines

    def reset(self, seeds: Sequence[int]) -> None:
        self.is_running = False
        if self._will_read_ages and not self._reads_ages:
            self._reads_ages = True
            self._compile(self._new_run(self.scenario))
        scenarios = (with_seed(self.scenario, seed) for seed in seeds)
        self.runs = list(map(self._new_run, scenarios))
        self._feeds = [Feed(run.scenario, self._helper) for run in self.runs]
        places = range(self.count)
        self._episodes[:] = map(self._episode, self.runs, self._feeds, places)
        self._packed = list(map(self._row.pack, places, self._episodes)) if self._row else []
        self.parts = [self._own_parts(run.scheduler.network) for run in self.runs]
        self.listeners = [[one for one in (seer, payer) if one] for seer, _, payer in self.parts]
        self.slot, self.summaries = 0, []
        self._load_block()
        self.is_running = True

    def take(self, at: int, action: Any) -> None:
        """With an action of the user's own."""
        if not self.action_space.contains(action := fitted(action, self.action_space)):
            raise InputError(f"the action {action!r:.80} is outside the space {self.action_space}")
        run = self.runs[at]
        _policy_of(run)._take(self.parts[at][1], action, run.scheduler.shown)

    def step(self) -> None:
        self.slot += 1
        is_last = self.slot == self.scenario.length
        goes_on = not is_last and self.slot % BLOCK != 0
        self._advance(self.count, self._makers[1] is None, True, goes_on)
        if self.listeners[0]:
            self._tell_deliveries()
        if not goes_on:
            self._end_block(is_last)

    def require_running(self) -> None:
        if not self.is_running:
            why = f"is over after {self.slot:,} slots" if self.summaries else "has not begun"
            raise RunError(f"the episode {why}: call reset() first")

    def observation(self, at: int) -> Any:
        if (part := self.parts[at][0]) is None:
            return self.observations[at].copy()
        values = seen(part, self.shown(at))
        if not self.observation_space.contains(values):
            raise InputError(
                f"{type(part).__name__}.observe returned {values!r:.80} in slot {self.slot}, "
                f"which is outside its space {self.observation_space}"
            )
        return values

    def reward(self, at: int) -> float:
        if (part := self.parts[at][2]) is None:
            return float(self.rewards[at])
        record = self.runs[at].record
        first = (self.slot - 1) % BLOCK * record.channels
        columns: tuple[Any, ...] = record.user, record.power, record.delivered, record.interference
        user, *others = (column[first : first + record.channels].copy() for column in columns)
        reward = part.reward(Sent(user - 1, *others), self.shown(at))
        if not (isinstance(reward, numbers.Real) and math.isfinite(reward)):
            raise InputError(
                f"{type(part).__name__}.reward returned {reward!r:.80} after slot "
                f"{self.slot - 1}. It must return a finite number."
            )
        return float(reward)

    def shown(self, at: int) -> Any:
        slot = self.runs[at].scheduler.shown
        slot.number, slot.channel = self.slot, 0
        return slot

    def fetched(self, at: int) -> OngoingRun:
        """With all its numbers up to date."""
        if self._packed:
            self._packed[at].pull()
        return self.runs[at]

    def _own_parts(self, network: Network) -> Any:
        kinds = zip(self._makers, (Observation, Action, Reward), strict=True)
        return tuple(None if one is None else made(one, kind, network) for one, kind in kinds)

    def _new_run(self, scenario: Scenario) -> OngoingRun:
        policy = functools.partial(
            EnvironmentPolicy, levels=self._levels, reads_ages=self._reads_ages
        )
        return OngoingRun(scenario, recording=False, maker=policy)

    def _episode(self, run: OngoingRun, feed: Feed, at: int) -> Episode:
        run.record.is_detailed |= self._makers[2] is not None
        rows = self.actions[at], self.observations[at], self.rewards[at : at + 1], self.masks[at]
        return Episode(World(run.scenario, feed.current), run.cycle, rows)

    def _compile(self, like: OngoingRun) -> None:
        if not self._compiles:
            return
        if missing := why_no_compiler():
            log.warning("the environment runs as plain Python, much more slowly: %s.", missing)
            return
        from underlay.simulator.jit import Kernel, Row  # Numba is slow to import

        self._row = Row(self._episode(like, Feed(self.scenario), 0), self.count)
        kernel = Kernel(advance, self._row, 0, True, True, True).compile("the environment")
        self._advance = functools.partial(kernel, self._row.address)

    def _tell_deliveries(self) -> None:
        for episode, listeners in zip(self._episodes, self.listeners, strict=True):
            for channel, user in enumerate(episode.cycle.scheduler.user):
                for arrival in episode.world.delivered(channel).tolist():
                    for listener in listeners:
                        listener.delivered(user, delay(self.slot - 1, arrival))

    def _end_block(self, is_last: bool) -> None:
        for at in range(self.count):
            self.fetched(at).flush()
        if is_last:
            self.is_running = False
            for run in self.runs:
                run.status = "completed"
            self.summaries = [run.summary() for run in self.runs]
        self._load_block()

    def _load_block(self) -> None:
        """And begin the next slot: even the last one has an observation after it."""
        feeds = self._feeds if self.slot % BLOCK == 0 else []
        for episode, feed in zip(self._episodes, feeds, strict=False):
            episode.world.load(feed.take(self.slot // BLOCK))
        for packed in self._packed:
            packed.push()
        for feed in feeds:
            feed.look_ahead()
        self._advance(self.count, False, False, True)


def fitted(action: Any, space: Any) -> Any:
    """Floats in the precision of their space, which would refuse any other."""
    if isinstance(action, np.ndarray) and action.dtype.kind == "f" == getattr(
        space.dtype, "kind", 0
    ):
        return action.astype(space.dtype)
    return action


def _policy_of(run: OngoingRun) -> EnvironmentPolicy:
    assert isinstance(run.policy, EnvironmentPolicy)
    return run.policy
