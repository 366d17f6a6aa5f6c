"""Ties a scenario to its document, which holds its keys as they were written.

A scenario is derived from its document, and never the other way round. So whatever changes or
stores a scenario begins with `document_of`.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from underlay_core.errors import InputError
from underlay_core.model.links import each
from underlay_core.scenario.document.keys import LOADED, TRACES, Table, models_of
from underlay_core.scenario.schema import Scenario
from underlay_core.scenario.traces import Trace


def document_of(scenario: Scenario) -> Table:
    """Return a scenario's document, which the caller must not change.

    Raise InputError if fields of the scenario were replaced, so that the document is not its own.
    """
    if _derived(scenario) != scenario.loaded.derived:
        raise InputError(
            "this scenario's attributes were replaced, so it can be simulated but not changed or "
            "stored. Make it with change_scenario."
        )
    return scenario.loaded.document


def with_document(scenario: Scenario, document: Table) -> Scenario:
    """Return a scenario that keeps this document. The caller vouches that it follows from it."""
    origin = dataclasses.replace(scenario.loaded, document=document, derived=_derived(scenario))
    return replace(scenario, loaded=origin)


def written_traces(document: Table, scenario: Scenario) -> Iterator[tuple[str, Table, Trace]]:
    """Yield each trace's key, such as "direct", its table in the document, and the trace itself."""
    for kind, members in (("user", scenario.users), ("channel", scenario.channel or ())):
        for table, member in zip(document.get(kind, ()), members, strict=True):
            for key in filter(table.get, TRACES[kind]):
                models = each(getattr(member, key))
                for at, written in enumerate(models_of(table[key])):
                    model = models[at % len(models)]  # alike ones may have become one
                    if isinstance(model, Trace):
                        yield key, written, model


def make_paths_absolute(document: Table, scenario: Scenario) -> None:
    """Give a document, in place, the absolute paths at which the scenario's files were found."""
    policy = scenario.policy
    if policy.loaded:
        place = {"folder": policy.folder} if policy.is_command else {"name": policy.name}
        put_paths(document["policy"], policy.files, **place)
    for table, user in zip(document["user"], scenario.users, strict=True):
        if user.cost.loaded:
            put_paths(table["cost"], user.cost.files, function=user.cost.function)
    for _, table, trace in written_traces(document, scenario):
        if "file" in table:
            table["file"] = trace.file


def put_paths(table: Table, files: tuple[str, ...] | None, **paths: str | None) -> None:
    """Set the paths in the table of a policy or a cost, and its list of `files`."""
    table |= paths
    if files:
        table["files"] = list(files)
    else:
        table.pop("files", None)


def _derived(scenario: Scenario) -> tuple[Any, ...]:
    return tuple(getattr(scenario, key) for key in Scenario.__struct_fields__ if key != LOADED)
