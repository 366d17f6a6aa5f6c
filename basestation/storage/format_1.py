"""Recognises the scenario of a run folder of format 1."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from underlay_core.model.fading import GainTrace
from underlay_core.scenario.schema import Scenario, User
from underlay_core.scenario.storing import store


def is_stored_as(scenario: Scenario, stored: Scenario) -> bool:
    """Whether a folder of format 1, whose fingerprint was taken another way, is of this scenario.

    Its gains may have been converted from dB on another processor, and so differ in the last bit.
    """
    if len(scenario.users) != len(stored.users):
        return False
    pairs = zip(scenario.users, stored.users, strict=True)
    users = tuple(replace(user, **dict(_near_gains(user, other))) for user, other in pairs)
    one, other = (
        store(replace(it, counts=None, policy=replace(it.policy, gain_floor=None)))
        for it in (replace(scenario, users=users), stored)
    )
    return one.fingerprint == other.fingerprint


def _near_gains(user: User, stored: User) -> Iterator[tuple[str, GainTrace]]:
    for key in ("direct", "interference"):
        ours, theirs = getattr(user, key), getattr(stored, key)
        if isinstance(ours, GainTrace) and isinstance(theirs, GainTrace):
            one, other = ours.samples.values, theirs.samples.values
            if one.shape == other.shape and np.allclose(one, other, rtol=1e-12, atol=0):
                yield key, replace(ours, loaded=theirs.samples)
