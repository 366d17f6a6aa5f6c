"""Makes environments. This can be imported without Gymnasium, and then says that it is missing."""

from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from underlay.learning.action import ActionMaker
from underlay.learning.keywords import naming_unknown_options
from underlay.learning.observation import ObservationMaker
from underlay.learning.registration import ID
from underlay.learning.reward import RewardMaker
from underlay_core.errors import InputError
from underlay_core.scenario.schema import Scenario

if TYPE_CHECKING:
    from underlay.learning.environment import Environment
    from underlay.learning.vector import VectorEnvironment


@naming_unknown_options
def make_env(
    scenario: Scenario | str | Path = "paper",
    *,
    changes: Mapping[str, Any] | None = None,
    power_levels: int = 1,
    observation: ObservationMaker | None = None,
    action: ActionMaker | None = None,
    reward: RewardMaker | None = None,
    random_start: bool | None = None,
    compile: bool = True,
    render_mode: str | None = None,
) -> "Environment":
    """Make a Gymnasium environment in which an agent is the base station's scheduler.

    A step is a slot, and an episode has the scenario's `slots`. See docs/guides/learning.md.

    Args:
        scenario: A scenario, its file, or the name of a bundled one. Its policy plays no part.
        changes: Other values for dotted keys of the scenario, such as `{"slots": 2000}`.
        power_levels: How many powers the default action offers, from 1 to 1,000. With more than
            1, the agent chooses who sends, also in a scenario with `sensing.channels`.
        observation: A subclass of `Observation`, in place of `DefaultObservation`.
        action: A subclass of `Action`, such as `PowerAction`, `BurstAction` or `BoxAction`,
            in place of `DefaultAction`. With `sensing.channels`, the default is `SensingAction`.
        reward: A subclass of `Reward`, in place of `DefaultReward`.
        random_start: If True, each episode starts at a place in the scenario's traces that
            follows from its seed. If False, each starts at their first rows. None is as False,
            with a warning if there are traces.
        compile: If False, everything runs as Python, so that a debugger can step through it.
            The results are the same.
        render_mode: Ignored, since there is nothing to draw. Stable-Baselines3 passes one.

    Returns:
        The environment, without wrappers. Call its `reset` before the first step.

    Raises:
        InputError: If the scenario or an option is wrong, if the scenario has live traffic, or
            if Gymnasium is not installed.
    """
    made: Environment = _gymnasium().make(
        ID,
        scenario=scenario,
        changes=changes,
        power_levels=power_levels,
        observation=observation,
        action=action,
        reward=reward,
        random_start=random_start,
        compile=compile,
        render_mode=render_mode,
    )
    return made


@naming_unknown_options
def make_vector_env(
    scenario: Scenario | str | Path,
    n: int,
    *,
    changes: Mapping[str, Any] | None = None,
    power_levels: int = 1,
    observation: ObservationMaker | None = None,
    action: ActionMaker | None = None,
    reward: RewardMaker | None = None,
    random_start: bool | None = None,
    compile: bool = True,
    render_mode: str | None = None,
) -> "VectorEnvironment":
    """Make a Gymnasium vector of `n` environments, which one call of compiled code steps.

    Args:
        scenario: A scenario, its file, or the name of a bundled one.
        n: How many environments there are, at least 1. Their first seeds are s, s + 1 and so on.
        changes, power_levels, observation, action, reward, random_start, compile, render_mode:
            As in `make_env`, for each of the environments.

    Returns:
        The vector environment. Call its `reset` before the first step.

    Raises:
        InputError: As `make_env` does, and if `n` is not a whole number of at least 1.
    """
    made: VectorEnvironment = _gymnasium().make_vec(
        ID,
        n,
        scenario=scenario,
        changes=changes,
        power_levels=power_levels,
        observation=observation,
        action=action,
        reward=reward,
        random_start=random_start,
        compile=compile,
        render_mode=render_mode,
    )
    return made


def _gymnasium() -> ModuleType:
    try:
        import gymnasium
    except ImportError:
        raise InputError("learning needs Gymnasium: pip install 'underlay[learn]'") from None
    return gymnasium
