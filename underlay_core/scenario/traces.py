"""The traces of a scenario, wherever they stand in it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from msgspec.structs import replace

from underlay_core.errors import InputError
from underlay_core.model.fading import GainTrace
from underlay_core.model.links import changed, each
from underlay_core.model.primary import ActivityTrace
from underlay_core.model.traffic import ArrivalTrace
from underlay_core.scenario.schema import Scenario

Trace = GainTrace | ArrivalTrace | ActivityTrace

_KEYS = {"user": ("traffic", "direct", "interference"), "channel": ("primary",)}


class Placed(NamedTuple):
    kind: str  # "user" or "channel"
    number: int
    key: str
    trace: Trace

    def __str__(self) -> str:
        return f"{self.kind} {self.number}'s {self.key} trace"


def traces_of(scenario: Scenario) -> Iterator[Placed]:
    for kind, tables in (("user", scenario.users), ("channel", scenario.channel or ())):
        for number, table in enumerate(tables, start=1):
            for key in _KEYS[kind]:
                models = each(getattr(table, key))
                yield from (Placed(kind, number, key, m) for m in models if isinstance(m, Trace))


def with_traces(scenario: Scenario, change: Callable[[Trace], Trace]) -> Scenario:
    """A copy in which each trace is what `change` makes of it."""

    def of_model(model: Any) -> Any:
        return change(model) if isinstance(model, Trace) else model

    def of_tables(kind: str, tables: tuple[Any, ...]) -> Iterator[Any]:
        for number, table in enumerate(tables, start=1):
            try:
                yield replace(
                    table, **{k: changed(getattr(table, k), of_model) for k in _KEYS[kind]}
                )
            except InputError as error:
                raise InputError(f"{kind} {number}: {error}") from None

    users, channels = (
        of_tables("user", scenario.users),
        of_tables("channel", scenario.channel or ()),
    )
    return replace(scenario, users=tuple(users), channel=tuple(channels) or None)
