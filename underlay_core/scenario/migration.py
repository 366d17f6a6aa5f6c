"""Keeps the meaning of a scenario that an earlier release stored in a run folder."""

import contextlib
import itertools
import json
import re
from pathlib import Path

from msgspec.structs import replace

from underlay_core.model.link_budget import default_gain_floor
from underlay_core.scenario.notes.policy_keys import ALL_INHERITED
from underlay_core.scenario.schema import Scenario

SCENARIO_FILE, MANIFEST_FILE = "scenario.toml", "run.json"

# In format 1, the floor on γ inside μ was this whatever the unit of power.
_FORMAT_1_GAIN_FLOOR = 0.01


def as_it_was_meant(scenario: Scenario, path: Path) -> Scenario:
    """Adjust a scenario that was read from the file `path`, if that is a run folder's."""
    stored_format = _stored_format(path)
    if stored_format:
        scenario = replace(scenario, loaded=ALL_INHERITED)
    if stored_format != 1:
        return scenario

    # Format 1 had a table for each user, so alike users stand for one table with a count.
    counts = tuple(len(list(alike)) for _, alike in itertools.groupby(scenario.users))
    scenario = replace(scenario, counts=counts)
    if default_gain_floor(scenario.radio) == _FORMAT_1_GAIN_FLOOR:
        return scenario
    floor = scenario.policy.gain_floor or _FORMAT_1_GAIN_FLOOR
    return replace(scenario, policy=replace(scenario.policy, gain_floor=floor))


def is_stored_code(reference: str) -> bool:
    """Say whether a `file.py:name` is a run folder's copy of a file.

    Only there may a cost have an `exponent` beside its `function`: run folders have always stored
    both, and their fingerprints depend on it.
    """
    return bool(re.search(r"(^|/)inputs/[0-9a-f]{16}/", reference))


def _stored_format(path: Path) -> object:
    """Return the format of the run folder that a scenario file is part of, if there is one."""
    if path.name == SCENARIO_FILE:
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            manifest = json.loads(path.with_name(MANIFEST_FILE).read_bytes())
            if manifest["fingerprint"]:
                return manifest["format"]
    return None
