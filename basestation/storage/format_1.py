"""Recognises the scenario of a run folder of format 1."""

import numpy as np
from msgspec.structs import replace

from underlay_core.model.fading import GainTrace
from underlay_core.scenario.schema import Scenario, User
from underlay_core.scenario.storing import store


def is_stored_as(scenario: Scenario, stored: Scenario) -> bool:
    """Say whether `stored`, which was read from a folder of format 1, is this scenario.

    Such a folder's fingerprint was taken another way, so it cannot be used. Its gains may have been
    converted from dB on another processor, and so differ in the last bit.
    """
    if len(scenario.users) != len(stored.users):
        return False
    pairs = zip(scenario.users, stored.users, strict=True)
    users = tuple(_with_stored_gains(user, other) for user, other in pairs)
    return _fingerprint(replace(scenario, users=users)) == _fingerprint(stored)


def _fingerprint(scenario: Scenario) -> str:
    """Take a fingerprint that leaves out the keys which format 1 did not store."""
    policy = replace(scenario.policy, gain_floor=None)
    return store(replace(scenario, counts=None, policy=policy)).fingerprint


def _with_stored_gains(user: User, stored: User) -> User:
    """Give the user each of the stored gain traces that differs from its own only by rounding."""
    for key in ("direct", "interference"):
        ours, theirs = getattr(user, key), getattr(stored, key)
        if isinstance(ours, GainTrace) and isinstance(theirs, GainTrace):
            one, other = ours.samples.values, theirs.samples.values
            if one.shape == other.shape and np.allclose(one, other, rtol=1e-12, atol=0):
                user = replace(user, **{key: replace(ours, loaded=theirs.samples)})
    return user
