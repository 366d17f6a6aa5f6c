"""Modules that have moved since a release. Stored policies import them, and their pickles too."""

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
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


_old_names = _OldNames()


def keep_old_names() -> None:
    """Before the other finders, which would load a moved package's modules a second time."""
    if _old_names not in sys.meta_path:
        sys.meta_path.insert(0, _old_names)
