"""Finds and replaces the traces of a scenario, wherever they stand in it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from msgspec.structs import replace

from underlay_core.errors import errors_in
from underlay_core.limits import MAX_TRACE_SAMPLES, require_at_most
from underlay_core.model.fading import GainTrace
from underlay_core.model.links import changed, each
from underlay_core.model.primary import ActivityTrace
from underlay_core.model.traffic import ArrivalTrace
from underlay_core.scenario.document.keys import TRACES, Table, models_of
from underlay_core.scenario.schema import Scenario

Trace = GainTrace | ArrivalTrace | ActivityTrace


class Placed(NamedTuple):
    """This is a trace with its place in the scenario. It prints as "user 1's direct trace"."""

    kind: str  # "user" or "channel"
    number: int
    key: str
    trace: Trace

    def __str__(self) -> str:
        return f"{self.kind} {self.number}'s {self.key} trace"


def traces_of(scenario: Scenario) -> Iterator[Placed]:
    """Yield each trace of a scenario, first those of the users and then those of the channels."""
    for kind, tables in (("user", scenario.users), ("channel", scenario.channel or ())):
        for number, table in enumerate(tables, start=1):
            for key in TRACES[kind]:
                for model in each(getattr(table, key)):
                    if isinstance(model, Trace):
                        yield Placed(kind, number, key, model)


def with_traces(scenario: Scenario, change: Callable[[Trace], Trace]) -> Scenario:
    """Return a copy of a scenario in which each trace is what `change` makes of it.

    The values are counted as they come, so that no file is read once there are too many.
    """
    values = 0

    def of_model(model: Any) -> Any:
        nonlocal values
        if isinstance(model, Trace) and (model := change(model)).is_loaded:
            values += len(model.samples.values)
            require_at_most(MAX_TRACE_SAMPLES, values, "values in all traces together")
        return model

    def of_tables(kind: str, tables: tuple[Any, ...]) -> Iterator[Any]:
        for number, table in enumerate(tables, start=1):
            with errors_in(f"{kind} {number}"):
                models = {key: changed(getattr(table, key), of_model) for key in TRACES[kind]}
            yield replace(table, **models)

    users = tuple(of_tables("user", scenario.users))
    channels = tuple(of_tables("channel", scenario.channel or ()))
    return replace(scenario, users=users, channel=channels or None)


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
