"""The way into the environments. It can be imported without Gymnasium, and says what is missing."""

from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

from underlay.learning.registration import ID
from underlay_core.errors import InputError

if TYPE_CHECKING:
    from underlay.learning.environment import Environment, VectorEnvironment
    from underlay_core.scenario.schema import Scenario

_OPTIONS = ("changes", "power_levels", "observation", "action", "reward", "compile")


def make_env(scenario: "Scenario | str | Path" = "paper", **options: Any) -> "Environment":
    """A Gymnasium environment whose step is a slot. docs/learning.md is the guide.

    The options are `changes`, `power_levels`, `observation`, `action`, `reward` and `compile`.
    """
    _require_known(options)
    return cast("Environment", _gymnasium().make(ID, scenario=scenario, **options).unwrapped)


def make_vector_env(
    scenario: "Scenario | str | Path", n: int, **options: Any
) -> "VectorEnvironment":
    """`n` such environments, stepped by one call of compiled code."""
    _require_known(options)
    return cast("VectorEnvironment", _gymnasium().make_vec(ID, n, scenario=scenario, **options))


def _require_known(options: dict[str, Any]) -> None:
    if unknown := sorted(options.keys() - {*_OPTIONS, "render_mode"}):
        raise InputError(
            f"there is no option {unknown[0]!r}, only {', '.join(_OPTIONS)}. A key of the scenario "
            'goes in the first, as in changes={"slots": 1000}.'
        )


def _gymnasium() -> ModuleType:
    try:
        import gymnasium
    except ImportError:
        raise InputError("learning needs Gymnasium: pip install 'underlay[learn]'") from None
    return gymnasium
