"""Turns a scenario into the files of a run folder, from which the run can be repeated anywhere."""

import io
import itertools
import os
from typing import Any, NamedTuple

import numpy as np
import tomli_w
from msgspec import UNSET
from msgspec.structs import replace

from underlay_core.errors import InputError
from underlay_core.limits import MAX_SCENARIO_BYTES, MIB
from underlay_core.scenario.attachments import ORIGIN_SUFFIX, Names
from underlay_core.scenario.migration import SCENARIO_FILE
from underlay_core.scenario.schema import PolicyChoice, Scenario, User, as_document
from underlay_core.scenario.traces import Trace, with_traces
from underlay_core.traces import identity
from underlay_core.usercode.code import Code, split_reference


class Stored(NamedTuple):
    """A stored scenario is the contents of its files, by their paths within the run folder."""

    files: dict[str, bytes]

    @property
    def fingerprint(self) -> str:
        """Return a hash that is equal for equal scenarios.

        It is that of the scenario file alone, which names each other file by its content.
        """
        return identity.short_hash(self.files[SCENARIO_FILE])


def store(scenario: Scenario) -> Stored:
    """Return a scenario's file, with a copy of each trace and Python file under inputs/."""
    stored = Stored({})
    policy = _store_policy(scenario.policy, stored)
    scenario = with_traces(scenario, lambda trace: _store_trace(trace, stored))
    untracked = tuple(replace(user, track=UNSET) for user in scenario.users)  # each has its own
    users, counts = _tables(untracked, scenario.table_counts("user"))
    channels, channel_counts = _tables(scenario.channel or (), scenario.table_counts("channel"))
    kept = replace(
        scenario,
        policy=policy,
        users=tuple(_store_cost(user, stored) for user in users),
        counts=counts,
        channel=tuple(channels) or None,
        channel_counts=channel_counts,
    )
    try:
        text = tomli_w.dumps(as_document(kept))
    except TypeError as error:
        raise InputError(f"'policy.options' may hold only what TOML can: {error}") from None
    stored.files[SCENARIO_FILE] = text.encode()
    if len(stored.files[SCENARIO_FILE]) > MAX_SCENARIO_BYTES:
        raise InputError(
            f"written out, the scenario is above the limit of {MAX_SCENARIO_BYTES // MIB} MiB, so "
            "its run folder could not be opened. Shorten its longest lists, such as 'points'."
        )
    return stored


def _tables(
    members: tuple[Any, ...], counts: tuple[int, ...]
) -> tuple[list[Any], tuple[int, ...] | None]:
    """Join users or channels into the tables that they came from, as far as they are still alike.

    If a table stays split, the original counts are returned too, to be stored.
    """
    remaining = iter(members)
    tables = [
        replace(member, count=len(list(alike)))
        for count in counts
        for member, alike in itertools.groupby(itertools.islice(remaining, count))
    ]
    return tables, counts if len(tables) > len(counts) else None


def _store_policy(policy: PolicyChoice, stored: Stored) -> PolicyChoice:
    if policy.loaded is None:
        return replace(policy, files=None, folder=None)
    file, files = _store_code(policy.loaded, stored)
    if policy.is_command:
        folder = file.rpartition("/")[0]
        from_there = tuple(os.path.relpath(one, folder) for one in files or ())
        return replace(policy, folder=folder, files=from_there or None)
    if not policy.is_m_function:
        file += f":{split_reference(policy.name)[1]}"
    return replace(policy, name=file, files=files, folder=None)


def _store_cost(user: User, stored: Stored) -> User:
    cost = replace(user.cost, files=None)
    if cost.function and cost.loaded:
        file, files = _store_code(cost.loaded, stored)
        cost = replace(cost, function=f"{file}:{split_reference(cost.function)[1]}", files=files)
    return replace(user, cost=cost)


def _store_code(code: Code, stored: Stored) -> tuple[str, Names]:
    """Add a source file and its listed files, and return their paths in the run folder."""
    folder = f"inputs/{code.digest()}"
    tree = {f"{folder}/{name}": content for name, content in code.tree().items()}
    file, *listed = tree
    stored.files.update(tree | {file + ORIGIN_SUFFIX: os.fsencode(code.path)})
    return file, tuple(listed) or None


def _store_trace(trace: Trace, stored: Stored) -> Trace:
    """Add a trace's samples as an .npy file, and return the trace that plays that file."""
    packed, name = trace.samples.packed, trace.reading.identity
    file = f"inputs/{name or identity.short_hash(packed)}.npy"
    if file not in stored.files:
        content = io.BytesIO()
        np.save(content, trace.samples.values)
        stored.files[file] = content.getvalue()
        if name:
            stored.files[file + identity.SUFFIX] = identity.label(name, packed)
    return trace.as_played(file)
