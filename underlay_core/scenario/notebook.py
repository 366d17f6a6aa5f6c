"""A scenario as a notebook shows it: the keys of its file, in tables."""

import itertools
from typing import Any

from underlay_core.model.trace import Vector
from underlay_core.program import html
from underlay_core.scenario.loading import as_document
from underlay_core.scenario.schema import COUNTS, Scenario


def as_html(scenario: Scenario) -> str:
    document = as_document(scenario)
    document["policy"]["name"] = scenario.policy.title
    lists = {kind: document.pop(kind) for kind in COUNTS if kind in document}
    settings = [
        {"key": key, "value": _in_words(value)}
        for key, value in document.items()
        if key not in COUNTS.values()
    ]
    tables = (html.table(_alike(kind, members)) for kind, members in lists.items())
    return html.table(settings) + "".join(tables)


def _alike(kind: str, members: list[dict[str, Any]]) -> list[dict[str, Any]]:
    rows, last = [], 0
    for member, group in itertools.groupby(members):
        first, last = last + 1, last + len(list(group))
        keys = {key: _in_words(value) for key, value in member.items() if key != "count"}
        rows.append({kind: f"{first} to {last}" if last > first else first, **keys})
    return rows


def _in_words(value: Any) -> Any:
    if isinstance(value, Vector):
        return f"({value.rows:,} of them)"
    if isinstance(value, list):
        return "[" + ", ".join(str(_in_words(item)) for item in value) + "]"
    if isinstance(value, dict):
        return ", ".join(
            str(item) if key == "model" else f"{key} = {_in_words(item)}"
            for key, item in value.items()
            if item != {}
        )
    return f"{value:g}" if isinstance(value, float) else value
