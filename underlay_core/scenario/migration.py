"""Keeps the meaning of a scenario that an earlier release stored in a run folder."""

import contextlib
import itertools
import json
from pathlib import Path

from underlay_core.scenario.document.keys import Table, is_tables, tables_at
from underlay_core.traces.copies import is_copy

SCENARIO_FILE, MANIFEST_FILE = "scenario.toml", "run.json"

# What the formats meant by the keys of the policy that they did not have. In format 1, the floor
# on γ inside μ was the same whatever the unit of power.
_POLICY_OF_FORMAT: dict[object, Table] = {
    1: {"longest_frame": "endless", "gain_floor": 0.01},
    2: {"longest_frame": "endless"},
}


def stored_format(path: Path) -> int | None:
    """Return the format of the run folder that a scenario file is part of, if there is one."""
    if path.name == SCENARIO_FILE:
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            manifest = json.loads(path.with_name(MANIFEST_FILE).read_bytes())
            if manifest["fingerprint"]:
                return int(manifest["format"])
    return None


def migrate(document: Table, format: int | None) -> None:
    """Write into a document, in place, what a run folder of this format meant by it."""
    for _, cost in tables_at(document, "user.cost"):
        if is_copy(str(cost.get("function"))):
            cost.pop("exponent", None)  # formats 1 and 2 spelt it out, though it had no effect

    for _, policy in tables_at(document, "policy"):
        for key, value in _POLICY_OF_FORMAT.get(format, {}).items():
            policy.setdefault(key, value)

    # Format 1 had a table for each user, so alike users stand for one table with a count.
    users = document.get("user", [])
    if format == 1 and is_tables(users) and all(user.get("count") == 1 for user in users):
        document["counts"] = [len(list(alike)) for _, alike in itertools.groupby(users)]
