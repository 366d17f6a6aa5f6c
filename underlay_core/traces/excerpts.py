"""Takes from a trace's file the rows and columns that the trace chooses.

A run folder stores this excerpt in place of the file. Nothing in it is converted yet, so the trace
can be read from it again in another unit, or for another radio.
"""

import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import msgspec
import numpy as np

from underlay_core.errors import InputError
from underlay_core.model.trace import TraceSource, given
from underlay_core.traces.containers import content_of
from underlay_core.traces.copies import EXCERPT_SUFFIX, read_copy
from underlay_core.traces.series import Series

# The keys that choose what is taken from a file. The others say what the numbers mean.
_CHOOSING = (
    "column", "size_column", "where", "flow", "frequency_mhz", "sheet", "variable", "transpose",
    "delimiter", "decimal", "skip_lines", "missing", "day_first",
)  # fmt: skip

_Trace = TypeVar("_Trace", bound=TraceSource)


class Excerpt(NamedTuple):
    """An excerpt is the columns that were taken from a file, and what was noticed on the way."""

    columns: list[Series]
    notes: list[str]
    unit: str | None = None  # of times, if the file's format says it
    skipped: int = 0  # frames of a capture


class _StoredColumn(msgspec.Struct):
    npy: bytes
    origin: float | None
    are_seconds: bool


class _Stored(msgspec.Struct):
    """This is an excerpt in a run folder, as MessagePack. Every later release must read it."""

    chosen_by: dict[str, str]
    columns: list[_StoredColumn]
    is_capture: bool
    notes: list[str]
    unit: str | None
    skipped: int


def excerpt_of(trace: _Trace, take: Callable[[bytes, _Trace], Excerpt]) -> tuple[Excerpt, bytes]:
    """Return a trace's excerpt, and the same as a run folder stores it.

    `take` makes the excerpt from a file's content. It is not needed for a stored one.
    """
    if trace.file.endswith(EXCERPT_SUFFIX):
        content = read_copy(Path(trace.file))
        return _unpacked(content, trace), content
    excerpt = take(content_of(trace), trace)
    return excerpt, b"" if given(trace.values) else _packed(excerpt, trace)


def _packed(excerpt: Excerpt, trace: TraceSource) -> bytes:
    columns = []
    for series in excerpt.columns:
        np.save(npy := io.BytesIO(), series.values)
        origin = None if series.origin is None else float(series.origin)
        columns.append(_StoredColumn(npy.getvalue(), origin, series.are_seconds))
    stored = _Stored(
        chosen_by=_choice_of(trace),
        columns=columns,
        is_capture=excerpt.columns[0].place == "packet",
        notes=excerpt.notes,
        unit=excerpt.unit,
        skipped=excerpt.skipped,
    )
    return msgspec.msgpack.encode(stored)


def _unpacked(content: bytes, trace: TraceSource) -> Excerpt:
    stored, choice = msgspec.msgpack.decode(content, type=_Stored), _choice_of(trace)
    for key in _CHOOSING:
        if choice.get(key) != stored.chosen_by.get(key):
            raise InputError(
                f"{trace.file} holds only what its run took from the trace. For another '{key}', "
                "also set 'file' to the original."
            )
    columns, place = [], "packet" if stored.is_capture else "row"
    for column in stored.columns:
        values = np.load(io.BytesIO(column.npy))
        rows = np.arange(1, len(values) + 1)
        columns.append(Series(values, rows, trace.file, place, column.origin, column.are_seconds))
    return Excerpt(columns, stored.notes, stored.unit, stored.skipped)


def _choice_of(trace: TraceSource) -> dict[str, str]:
    """Return, as JSON, each key that chooses and that the trace gives."""
    choice = {}
    for key in _CHOOSING:
        value = given(getattr(trace, key, None))
        if isinstance(value, msgspec.Struct):
            value = {name: one for name, one in msgspec.structs.asdict(value).items() if one}
        if value is not None and (key, value) != ("skip_lines", 0):
            choice[key] = json.dumps(value, sort_keys=True)
    return choice
