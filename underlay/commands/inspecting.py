"""The commands that look at a scenario or a run folder."""

import sys
from pathlib import Path
from typing import Annotated

import typer

RunPath = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")]


def export(folder: RunPath) -> None:
    """Write a run's slots and packets as DIR/slots.csv and DIR/packets.csv."""
    from underlay.export import export as write_tables
    from underlay.results import open_run

    run = open_run(folder)
    rows = write_tables(run, folder)
    for path, count in rows.items():
        print(f"{path}: {count:,} rows")
    if (trimmed := run.summary.slots - rows[folder / "slots.csv"]) > 0:
        print(f"The first {trimmed:,} slots were beyond the record's limit.", file=sys.stderr)
