"""Runs episodes of one scenario slot by slot together, for both kinds of environment."""

import functools
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from basestation.interface import Network, OngoingRun, Summary
from underlay.learning.action import Action, ActionMaker, NumberedAction
from underlay.learning.observation import Observation, ObservationMaker
from underlay.learning.parts import made, require_one_action
from underlay.learning.reward import Reward, RewardMaker, Sent
from underlay.learning.spaces import fitted
from underlay.learning.starts import TraceStarts
from underlay.learning.stepping import EnvironmentPolicy, Episode, OwnParts, advance
from underlay.simulator.availability import gist_of, why_no_compiler
from underlay.simulator.inputs import Feed, drawing_thread
from underlay.simulator.simulation import require_generated_traffic
from underlay.simulator.world import World
from underlay_core.errors import InputError, RunError
from underlay_core.model.radio import delay
from underlay_core.model.streams import BLOCK
from underlay_core.program.logs import log
from underlay_core.scenario.loading import with_seed
from underlay_core.scenario.schema import Scenario

Info = dict[str, Any]

_PLAIN = "the environment runs as plain Python, with the same result but much more slowly"


class Options(NamedTuple):
    """These are the arguments of `make_env` that shape the episodes."""

    power_levels: int
    observation: ObservationMaker | None
    action: ActionMaker | None
    reward: RewardMaker | None
    random_start: bool | None
    compile: bool


class Episodes:
    """Runs `count` episodes in step. `at` is the index of one of them.

    The default parts run compiled. Those of the user's own run in Python, after each slot.
    """

    def __init__(self, scenario: Scenario, count: int, options: Options) -> None:
        require_generated_traffic(scenario)
        require_one_action(options.action, options.power_levels)
        self.scenario, self.count, self.options = scenario, count, options
        self.slot, self.is_running = 0, False

        run = self._new_run(scenario)
        policy, network = _policy_of(run), run.scheduler.network
        self._starts = TraceStarts(scenario, network, options.random_start)
        self.default_action: NumberedAction = policy.action
        self.acts_before_sensing = policy._acts_before_sensing
        self.observation_space = (policy.own.observation or policy.observation).space()
        self.action_space = (policy.own.action or policy.action).space()

        self.actions = np.zeros((count, len(policy.action.allowed)), np.int64)
        self.observations = np.zeros((count, policy.observation.size), np.float32)
        self.rewards = np.zeros(count)
        self.masks = np.ones((count, *policy.action.allowed.shape), np.int8)
        self.runs: list[OngoingRun] = []
        self.parts: list[OwnParts] = []
        self.listeners: list[list[Any]] = []  # who is told of deliveries, in Python
        self.summaries: list[Summary] = []
        self._own_actions: list[Any] = [None] * count
        self._is_sensing_due = False  # whether this slot still waits for the agent's channels
        self._episodes: list[Episode] = []
        self._feeds: list[Feed] = []
        # One alone spends its time in Python, and may be in a process that is forked.
        self._helper = drawing_thread(scenario, count) if options.compile and count > 1 else None
        self._packed: list[Any] = []
        self._row: Any = None
        self._advance: Callable[..., None] = functools.partial(advance, self._episodes)
        if options.compile:
            self._compile(run)

    def reset(self, seeds: Sequence[int]) -> None:
        """Begin an episode for each seed."""
        self.is_running = False
        scenarios = (self._starts.moved(with_seed(self.scenario, seed)) for seed in seeds)
        self.runs = list(map(self._new_run, scenarios))
        self._feeds = [Feed(run.scenario, self._helper) for run in self.runs]
        places = range(self.count)
        self._episodes[:] = map(self._episode, self.runs, self._feeds, places)
        self._packed = list(map(self._row.pack, places, self._episodes)) if self._row else []
        self.parts = [_policy_of(run).own for run in self.runs]
        self.listeners = [[one for one in (seer, payer) if one] for seer, _, payer in self.parts]
        self.slot, self.summaries = 0, []
        self._load_block()
        self.is_running, self._is_sensing_due = True, self.acts_before_sensing

    def take(self, at: int, action: Any) -> None:
        """Check an action of the user's own, and keep what it says for the next step."""
        member = fitted(action, self.action_space)
        if not self.action_space.contains(member):
            raise InputError(f"the action {action!r:.80} is outside the space {self.action_space}")
        policy = _policy_of(self.runs[at])
        if self.acts_before_sensing:
            policy._take_sensing(policy.own.action, member, self.shown(at))
            self._own_actions[at] = member
        else:
            policy._take_sending(policy.own.action, member, self.shown(at))

    def sense(self) -> None:
        """Sense the channels that the actions name, if that is due. Otherwise `step` does it."""
        if self._is_sensing_due:
            self._is_sensing_due = False
            self._advance(self.count, self.options.action is None, True, False, False)

    def step(self) -> None:
        """Finish this slot with the actions that were given, and begin the next one."""
        unpacks = self.options.action is None
        if self.acts_before_sensing and not unpacks:
            self._decode_after_sensing()
        self.slot += 1
        is_last = self.slot == self.scenario.length
        goes_on = not is_last and self.slot % BLOCK != 0
        self._advance(self.count, unpacks, self._is_sensing_due, True, goes_on)
        self._is_sensing_due = self.acts_before_sensing
        if self.listeners[0]:
            self._tell_deliveries()
        if not goes_on:
            self._end_block(is_last)

    def require_running(self) -> None:
        """Raise RunError unless there is a slot to act in."""
        if not self.is_running:
            why = f"is over after {self.slot:,} slots" if self.summaries else "has not begun"
            raise RunError(f"the episode {why}: call reset() first")

    def observation(self, at: int) -> Any:
        """Return what the agent sees of this slot. Call this once in each slot."""
        if (part := self.parts[at].observation) is None:
            return self.observations[at].copy()
        values = fitted(part.observe(self.shown(at)), self.observation_space)
        if not self.observation_space.contains(values):
            raise InputError(
                f"{type(part).__name__}.observe returned {values!r:.80} in slot {self.slot}, "
                f"which is outside its space {self.observation_space}"
            )
        return values

    def reward(self, at: int) -> float:
        """Return the reward for the last step. Call this once after each step."""
        if (part := self.parts[at].reward) is None:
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

    def ending(self, at: int) -> Info:
        """Return what the info of an episode's last step has besides the mask."""
        summary = self.summaries[at]
        return {"digest": summary.digest, "summary": summary, "scenario": self.runs[at].scenario}

    def shown(self, at: int) -> Any:
        """Return the slot as a policy would be shown it."""
        slot = self.runs[at].scheduler.shown
        slot.number, slot.channel = self.slot, 0
        return slot

    def fetched(self, at: int) -> OngoingRun:
        """Return a run, with the numbers that compiled code has changed brought up to date."""
        if self._packed:
            self._packed[at].pull()
        return self.runs[at]

    def _decode_after_sensing(self) -> None:
        self.sense()
        for at, action in enumerate(self._own_actions):
            policy = _policy_of(self.runs[at])
            policy._take_sending(policy.own.action, action, self.shown(at))

    def _own_parts(self, network: Network) -> OwnParts:
        def part(maker: Any, kind: type[Any]) -> Any:
            return None if maker is None else made(maker, kind, network)

        options = self.options
        return OwnParts(
            part(options.observation, Observation),
            part(options.action, Action),
            part(options.reward, Reward),
        )

    def _new_run(self, scenario: Scenario) -> OngoingRun:
        return OngoingRun(scenario, recording=False, maker=self._stand_in)

    def _stand_in(self, network: Network) -> EnvironmentPolicy:
        """Make the policy that does what the agent says."""
        return EnvironmentPolicy(network, self.options.power_levels, self._own_parts(network))

    def _episode(self, run: OngoingRun, feed: Feed, at: int) -> Episode:
        run.record.is_detailed |= self.options.reward is not None
        rows = self.actions[at], self.observations[at], self.rewards[at : at + 1], self.masks[at]
        return Episode(World(run.scenario, feed.current), run.cycle, rows)

    def _compile(self, like: OngoingRun) -> None:
        """Replace `_advance` by compiled code, or say why it stays in Python."""
        if missing := why_no_compiler():
            log.warning("%s: %s.", _PLAIN, missing)
            return
        episode = self._episode(like, Feed(self.scenario), 0)
        try:
            from underlay.simulator.jit import Kernel, Row  # Numba is slow to import

            row = Row(episode, self.count)
            kernel = Kernel(advance, row, 0, True, True, True, True).compile("the environment")
        except Exception as error:  # Numba raises many kinds, and Python can run the slot anyway
            log.warning("%s: it could not be compiled (%s)", _PLAIN, gist_of(error))
        else:
            self._row, self._advance = row, functools.partial(kernel, row.address)

    def _tell_deliveries(self) -> None:
        for episode, listeners in zip(self._episodes, self.listeners, strict=True):
            for channel, user in enumerate(episode.cycle.scheduler.user):
                _, arrivals, unnumbered, _, _ = episode.world.on(channel)
                delays = [delay(self.slot - 1, arrival) for arrival in arrivals]
                for waited in delays + [0.0] * unnumbered:
                    for listener in listeners:
                        listener.delivered(user, waited)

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
        """Load a block if one is due, and begin the next slot. Even the last is followed by one."""
        if self.slot % BLOCK == 0:
            for episode, feed in zip(self._episodes, self._feeds, strict=True):
                episode.world.load(feed.take(self.slot // BLOCK))
                feed.look_ahead()
        for packed in self._packed:
            packed.push()
        self._advance(self.count, False, False, False, True)


def _policy_of(run: OngoingRun) -> EnvironmentPolicy:
    assert isinstance(run.policy, EnvironmentPolicy)
    return run.policy
