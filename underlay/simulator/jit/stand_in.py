"""Makes a translated policy into an object that the compiled scheduler can call."""

import hashlib
import sys
from types import ModuleType
from typing import Any

import numpy as np

from underlay.simulator.jit import checked, draws
from underlay.simulator.jit.functions import TRANSLATED_PREFIX
from underlay.simulator.translation.kinds import Untranslatable
from underlay.simulator.translation.policy import Translation

_ELSEWHERE = "the policy"


class StandIn:
    """Holds the translated policy, which shares the real one's arrays and copies its numbers."""

    def __init__(self, translation: Translation) -> None:
        self._translation = translation
        self.policy: Any = _module_of(translation.source).Translated()
        vars(self.policy).update({field.name: field.initial for field in translation.fields})

    @property
    def arrays(self) -> list[Any]:
        """List the arrays that the policy may change."""
        held = (field.initial for field in self._translation.fields)
        return [one for one in held if isinstance(one, np.ndarray) and one.flags.writeable]

    def check_draws(self) -> None:
        """Raise Untranslatable if a draw of the policy's gives other numbers when compiled."""
        for name, at in self._translation.draws.items():
            if not draws.agrees_with_numpy(name):
                error = Untranslatable("try other versions of NumPy and Numba: these two disagree")
                error.place = self._translation.places[at]
                raise error

    def hand_back(self) -> None:
        """Give the policy the numbers that have changed."""
        for field in self._translation.assigned:
            setattr(field.holder, str(field.key), getattr(self.policy, field.name))

    def place_of(self, error: Exception) -> str:
        """Name the place in the user's source at which the compiled policy stopped."""
        is_placed = isinstance(error, checked.Stopped)
        return self._translation.places[error.args[0]] if is_placed else _ELSEWHERE


def _module_of(source: str) -> ModuleType:
    """Run translated source as a module that can see the checked operations."""
    name = TRANSLATED_PREFIX + hashlib.sha256(source.encode()).hexdigest()[:16]
    if name not in sys.modules:
        module = ModuleType(name)
        helpers = {key: value for key, value in vars(checked).items() if not key.startswith("_")}
        vars(module).update(helpers, **checked.FROM_C, np=np, draws=draws)
        exec(compile(source, f"<{name}>", "exec"), vars(module))
        sys.modules[name] = module
    return sys.modules[name]
