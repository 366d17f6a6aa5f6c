"""Shows a scenario's document in a notebook, as HTML tables."""

import itertools
from typing import Any

from underlay_core.model.trace import Vector
from underlay_core.program import html
from underlay_core.scenario.document.keys import COUNTS, Table


def as_html(document: Table) -> str:
    """Lay out a table of the general settings, one of the users, and one of any channels."""
    settings = [
        {"key": key, "value": _in_words(value)}
        for key, value in document.items()
        if key not in (*COUNTS, *COUNTS.values())
    ]
    lists = [_rows(kind, document[kind]) for kind in COUNTS if kind in document]
    return "".join(html.table(rows) for rows in [settings, *lists])


def _rows(kind: str, members: list[Table]) -> list[Table]:
    """Make a row for each run of users or channels that are alike."""
    rows, last = [], 0
    for member, group in itertools.groupby(members):
        first, last = last + 1, last + len(list(group))
        keys = {key: _in_words(value) for key, value in member.items()}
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
