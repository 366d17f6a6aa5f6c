"""An experiment's rows as a CSV file."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

from basestation.interface import Summary
from underlay_core.program.writing import replacing


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def in_ms(summary: Summary, delay: float | None, ci95: float | None) -> dict[str, float | None]:
    """The columns that a scenario in physical units adds."""
    delays = {"mean_delay_ms": delay, "delay_ci95_ms": ci95} if summary.is_physical else {}
    return {key: slots and slots * summary.slot_ms for key, slots in delays.items()}
