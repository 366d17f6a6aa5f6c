"""Finds the keys that are only for a policy to read, and that the chosen policy does not read.

`--policy max-weight` on a file that sets `policy.V` for DOIC is nobody's mistake. Such a key counts
as inherited, and gets no note until it is given another value.
"""

from collections.abc import Callable, Iterator
from typing import Any

from underlay_core.scenario.schema import PolicyChoice, Scenario

# The built-in policies that read each key. A policy of one's own may read any.
_READERS: dict[str, tuple[str, ...]] = {
    "policy.V": ("doic", "channel-aware"),
    "policy.longest_frame": ("doic",),
    "policy.options": (),
    "policy.files": (),
    "policy.gain_floor": ("doic",),
    "user.service_rate": ("doic",),
}
# The keys that only a scheduler in another language reads, and the kind that they are for.
_OF_PROGRAMS: dict[str, tuple[Callable[[PolicyChoice], bool], str]] = {
    "policy.command": (lambda policy: policy.is_command, 'the policy "program"'),
    "policy.folder": (lambda policy: policy.is_command, 'the policy "program"'),
    "policy.interpreter": (lambda policy: policy.is_m_function, "a function in a .m file"),
    "policy.patience": (lambda policy: policy.is_external, "a program, or a .m file"),
}
ALL_INHERITED = frozenset([*_READERS, *_OF_PROGRAMS])


def unread_by_policy(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Yield each such key that was set and is not inherited, with the reason why it is not read."""
    policy = scenario.policy
    for key, value in _values(scenario).items():
        if not value or key in scenario.loaded.inherited:
            continue
        if key in _OF_PROGRAMS:
            reads, kind = _OF_PROGRAMS[key]
            if not reads(policy):
                yield key, f"it is only for {kind}"
        elif not policy.loaded and policy.name not in _READERS[key]:
            readers = ", ".join([*_READERS[key], "your own policies"])
            yield key, f"{policy.name} does not read it. It is for {readers}"
        elif key == "policy.gain_floor" and all(user.service_rate for user in scenario.users):
            yield key, "every user has its own 'service_rate'"


def inherited_after(before: Scenario, after: Scenario) -> frozenset[str]:
    """Return the keys that count as inherited once one scenario has been changed into another."""
    is_same = after.policy.name == before.policy.name
    inherited = before.loaded.inherited if is_same else ALL_INHERITED
    old, new = _values(before), _values(after)
    return frozenset(key for key in inherited if repr(old[key]) == repr(new[key]))


def _values(scenario: Scenario) -> dict[str, Any]:
    """Return the value of each key, or an empty one where it has its default."""
    policy, default = scenario.policy, PolicyChoice()
    frame = policy.longest_frame
    return {
        "policy.V": None if policy.V == default.V else policy.V,
        "policy.longest_frame": None if frame == default.longest_frame else frame,
        "policy.options": policy.options,
        "policy.files": policy.files,
        "policy.gain_floor": policy.gain_floor,
        **{key: getattr(policy, key.removeprefix("policy.")) for key in _OF_PROGRAMS},
        "user.service_rate": sorted({user.service_rate or 0 for user in scenario.users} - {0}),
    }
