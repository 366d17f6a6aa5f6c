"""An experiment's rows, and their CSV file."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from basestation.interface import UserSummary, measures
from underlay_core.program.writing import replacing


def user_rows(
    users: Sequence[UserSummary],
    columns: Sequence[str],
    further: Sequence[measures.Measure],
    **of_all: object,
) -> Iterator[dict[str, Any]]:
    """Make a row for each user, from the user's own keys and the values that all of them share.

    A row has those of `columns` that have a value. The `further` measures come after them, each
    with its twin in physical units, and then the rest of the shared values.
    """
    for user in users:
        values = {**measures.to_show(user), "user": user.id, **of_all}
        keys = [column for column in columns if column in values]
        for measure in further:
            keys += measure.keys + measure.in_units_of(user).keys
        yield {key: values[key] for key in (*keys, *of_all)}


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Write the rows as CSV. A row that lacks one of the columns leaves that cell empty."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def _cell(value: object) -> object:
    """Put a quote before text that starts like a formula, since a spreadsheet would run it."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
