"""Makes the environment known to `gymnasium.make`, whichever of the two is imported first."""

import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

ID = "Underlay-v0"


def register() -> None:
    """Register the environment now if Gymnasium is imported, and else as soon as it is.

    Importing Gymnasium here would slow the start of every program.
    """
    if gymnasium := sys.modules.get("gymnasium"):
        _register_with(gymnasium)
    else:
        sys.meta_path.insert(0, _AfterImport())


def _register_with(gymnasium: ModuleType) -> None:
    if ID not in gymnasium.registry:
        gymnasium.register(
            ID,
            entry_point="underlay.learning.environment:Environment",
            vector_entry_point="underlay.learning.vector:VectorEnvironment",
            order_enforce=False,  # the environment does that itself
            disable_env_checker=True,
        )


class _AfterImport:
    """This import hook registers the environment when Gymnasium has been imported."""

    def __init__(self) -> None:
        self._is_looking = False

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Find Gymnasium as Python would, and add the registration to its loader."""
        if name != "gymnasium" or self._is_looking:
            return None
        self._is_looking = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._is_looking = False
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def execute_and_register(module: ModuleType) -> None:
                execute(module)
                _register_with(module)

            spec.loader.exec_module = execute_and_register  # type: ignore[method-assign]
        return spec
