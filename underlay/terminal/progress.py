"""Progress on standard error: a bar on a terminal, and now and then a plain line anywhere else."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Protocol

from underlay_core.program.logs import Throttle, log


class Advance(Protocol):
    """What a job calls to say how much of it is done."""

    def __call__(self, done: int, note: str = "") -> None: ...


def quiet_stdout() -> contextlib.AbstractContextManager[object]:
    """Send what a user's policy prints to standard error, so that it stays out of a result."""
    return contextlib.redirect_stdout(sys.stderr)


@contextlib.contextmanager
def showing(unit: str, total: int | None, bar: bool = True) -> Iterator[Advance]:
    """Show a job's progress. Turn `bar` off where it would draw over a debugger's prompt."""
    with quiet_stdout():
        if bar and sys.stderr.isatty():
            yield from _bar(unit, total)
        else:
            yield _lines(unit, total)


def _counted(done: int, total: int | None, unit: str) -> str:
    return f"{done:,} of {total:,} {unit}" if total else f"{done:,} {unit}"


def _bar(unit: str, total: int | None) -> Iterator[Advance]:
    from rich import progress  # slow to import
    from rich.console import Console

    columns = (
        progress.BarColumn(bar_width=24),
        progress.TextColumn("{task.description}", markup=False),
        progress.TimeRemainingColumn(compact=True) if total else progress.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("starting", total=total)

        def advance(done: int, note: str = "") -> None:
            bar.update(task, completed=done, description=f"{_counted(done, total, unit)}  {note}")

        yield advance


def _lines(unit: str, total: int | None) -> Advance:
    throttle = Throttle()
    throttle.allows(time.monotonic())  # a short job says nothing

    def advance(done: int, note: str = "") -> None:
        if throttle.allows(time.monotonic()):
            log.info("%s", ", ".join(filter(None, (_counted(done, total, unit), note))))

    return advance
