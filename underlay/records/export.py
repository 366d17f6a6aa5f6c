"""A run's record as CSV files, with every float in full."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from underlay.records.run import STILL_QUEUED, Run, packet_tables, slot_tables
from underlay_core.arrays import Rows
from underlay_core.program.writing import replacing

_ROWS_AT_ONCE = 20_000
_STANDS_FOR_EMPTY = {"user": 0, "slot": STILL_QUEUED}


def export(run: Run, folder: Path) -> dict[Path, int]:
    """Write slots.csv and packets.csv into a folder, and give the number of rows in each file.

    Earlier files stay until both new ones are whole.
    """
    slots, packets = folder / "slots.csv", folder / "packets.csv"
    with replacing(slots) as first, replacing(packets) as second:
        return {slots: _write(first, slot_tables(run)), packets: _write(second, packet_tables(run))}


def _write(path: Path, tables: Iterator[Rows]) -> int:
    rows = 0
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        for number, table in enumerate(tables):
            names = table.dtype.names or ()
            if number == 0:
                writer.writerow(names)
            for start in range(0, len(table), _ROWS_AT_ONCE):
                piece = table[start : start + _ROWS_AT_ONCE]
                writer.writerows(zip(*(_cells(piece, name) for name in names), strict=True))
            rows += len(table)
    return rows


def _cells(table: Rows, name: str) -> np.ndarray:
    """Give a column's values as Python's own numbers, with None for an empty cell."""
    values = table[name]
    is_empty = np.isnan(values) | (values == _STANDS_FOR_EMPTY.get(name, np.nan))
    return np.where(is_empty, np.array(None), values)
