"""Lets stored policies and their pickles import modules that have moved since a release."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

_POLICIES = (
    "channel_aware",
    "doic",
    "fixed_priority",
    "max_weight",
    "proportional_fair",
    "round_robin",
)
_MODEL = ("cost", "fading", "link_budget", "radio", "streams", "traffic")

MOVED = {
    "basestation.policy": "basestation.scheduling.policy",
    "basestation.policies": "basestation.scheduling.policies",
    **{f"basestation.policies.{n}": f"basestation.scheduling.policies.{n}" for n in _POLICIES},
    "basestation.summary": "basestation.results.summary",
    **{f"underlay_core.{name}": f"underlay_core.model.{name}" for name in _MODEL},
    "underlay_core.channel": "underlay_core.model.links",
    "underlay_core.logs": "underlay_core.program.logs",
    "underlay_core.traces.source": "underlay_core.model.trace",
}


class _OldNames(Loader):
    """This import hook answers an import of an old name with the module of the new name."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Claim the import if the name is an old one."""
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        """Put the moved module in the place of the empty one that Python has made."""
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


_old_names = _OldNames()


def keep_old_names() -> None:
    """Make the old names importable from now on.

    The hook goes before the other finders, which would load a moved package's modules again.
    """
    if _old_names not in sys.meta_path:
        sys.meta_path.insert(0, _old_names)
