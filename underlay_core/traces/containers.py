"""Unpacks a trace file, and tells its format from its first bytes."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from underlay_core.errors import InputError
from underlay_core.limits import (
    MAX_LINE_BYTES,
    MAX_SHEET_ROWS,
    MAX_TRACE_BYTES,
    MAX_TRACE_LINES,
    require_at_most,
)
from underlay_core.model.trace import Column, TraceSource, given
from underlay_core.model.traffic import ArrivalTrace
from underlay_core.program import textfile
from underlay_core.traces.array_files import read_arrays
from underlay_core.traces.capture import is_capture
from underlay_core.traces.idle_keys import notes_on_idle
from underlay_core.traces.in_memory import InMemory
from underlay_core.traces.matrices import Matrices
from underlay_core.traces.series import OTHER_WAY, Columns, Series, require_small
from underlay_core.traces.text import workbook
from underlay_core.traces.text.table import Table

_ZIP = b"PK\x03\x04"
_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as .xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it, or use gzip",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it, or use gzip",
    **dict.fromkeys(
        [b"snoop\0", b"GMBU", b"\x34\xcd\xb2\xa1", b"\xa1\xb2\xcd\x34"],
        "a capture in a format that is not read. Convert it with `editcap -F pcapng`",
    ),
    b"PAR1": "a Parquet file. Save it as CSV",
    b"\x80\x04\x95": "a Python pickle, which could run code. Save it with numpy.save",
    b"\x80\x05\x95": "a Python pickle, which could run code. Save it with numpy.save",
}
# One line of JSON above a table is only a title, and so the table is still read.
_JSON = re.compile(
    r"""\s*(
        [{\[]\s*\n                       # spread over lines
        | \[\s*[{\[]                     # a list of records or lists
        | \{\s*".*(\n\s*[{"]|[,\[{]\s*\n|\s*\Z)  # records, or only one
        | \[[-+\d\s.,eE]*\]\s*(\Z|\[)    # lists of numbers
    )""",
    re.VERBOSE,
)
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_MOST_LAYERS = 3


def _unpacked(file: str) -> bytes:
    """Read a file, and take off each layer of compression."""
    content = textfile.read_bytes(Path(file), MAX_TRACE_BYTES)
    try:
        for _ in range(_MOST_LAYERS):
            if (inner := _inside(content, file)) is None:
                return content
            content = inner
    except _DAMAGED as error:
        raise InputError(f"{file}: the compressed file is damaged or cut short: {error}") from None
    raise InputError(f"{file}: it is compressed again and again. Unpack it.")


def content_of(trace: TraceSource) -> bytes:
    """Return the unpacked bytes of a trace's file, or none if the trace is given as values."""
    content = b"" if given(trace.values) else _unpacked(trace.file)
    if is_capture(content) and not isinstance(trace, ArrivalTrace):
        raise InputError(f"{trace.file}: this is a packet capture, which is for 'traffic' only")
    return content


def open_columns(content: bytes, trace: TraceSource) -> Columns:
    """Open the columns of anything but a capture."""
    if values := given(trace.values):
        return InMemory(values, trace)
    if is_workbook(content):
        table = Table(text_of(content, trace), trace, delimiter=",")
        table.notes += notes_on_idle(trace, ("delimiter", "variable"), "is a workbook")
        return table
    if given(trace.sheet) is not None:
        raise InputError(f"{trace.file}: only a workbook has a 'sheet'")
    if arrays := read_arrays(content, trace.file, is_zip=content.startswith(_ZIP)):
        return Matrices(arrays, trace)
    if given(trace.variable) is not None:
        raise InputError(f"{trace.file}: only a file of arrays has a 'variable'. Give 'column'.")
    return Table(text_of(content, trace), trace)


def is_workbook(content: bytes) -> bool:
    """Say whether a file's content is an Excel workbook."""
    if not content.startswith(_ZIP):
        return False
    return workbook.MARK in zipfile.ZipFile(io.BytesIO(content)).namelist()


def text_of(content: bytes, trace: TraceSource) -> str:
    """Give a text file, or a workbook's sheet, as text. Any other format is refused by name."""
    if is_workbook(content):
        return workbook.as_text(content, trace)
    for start, what in _NOT_READ.items():
        if content.startswith(start):
            raise InputError(f"{trace.file}: this is {what}. {OTHER_WAY}")
    if content[257:262] == b"ustar":
        raise InputError(f"{trace.file}: this is a tar archive. Unpack it, and name one file.")
    lines = max(content.count(b"\n"), content.count(b"\r"))
    require_at_most(MAX_TRACE_LINES, lines, f"lines in {trace.file}")
    longest = max(map(len, content.splitlines()), default=0)
    require_at_most(MAX_LINE_BYTES, longest, f"bytes in a line of {trace.file}")
    try:
        text = textfile.decode(content, Path(trace.file), legacy_fallback=True)
    except InputError as error:
        raise InputError(f"{error} {OTHER_WAY}") from None
    if _JSON.match(text):
        raise InputError(
            f"{trace.file}: this is JSON, which is not read. Save its numbers as CSV. {OTHER_WAY}"
        )
    return text


def read_marked(columns: Columns, wanted: list[Column | None], trace: TraceSource) -> list[Series]:
    """Read some columns, with NaN for each number that the trace's `missing` names."""
    found = columns.read(wanted)
    for at, series in enumerate(found):
        if not series.holds_times:
            is_marked = np.isin(series.values, trace.missing_numbers)
            found[at] = series._replace(values=np.where(is_marked, np.nan, series.values))
    return found


def _rows_in(sheet: bytes) -> int:
    """Count the rows of a sheet's XML, which leaves out the blank ones but may number the rest."""
    last = re.match(rb"\d{1,18}", sheet.rpartition(b'<row r="')[2])
    return max(sheet.count(b"</row>"), int(last[0]) if last else 0)


def _inside(content: bytes, file: str) -> bytes | None:
    """Return what is packed in a compressed file, or None if the file is not merely packed.

    A workbook and an .npz file are zip archives too, but have readers of their own.
    """
    for start, opened in _COMPRESSIONS.items():
        if content.startswith(start):
            inner: bytes = opened(io.BytesIO(content)).read(MAX_TRACE_BYTES + 1)
            require_small(len(inner), file)
            return inner
    if not content.startswith(_ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    require_small(sum(member.file_size for member in archive.infolist()), file)
    names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
    names = [name for name in names if not name.endswith("/")]
    for sheet in (name for name in names if name.startswith("xl/worksheets/")):
        require_at_most(MAX_SHEET_ROWS, _rows_in(archive.read(sheet)), f"rows in {file}")
    if workbook.MARK in names or (names and all(name.endswith(".npy") for name in names)):
        return None
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise InputError(
            f"{file}: this kind of workbook is not read. Save it as .xlsx or CSV. {OTHER_WAY}"
        )
    if len(names) != 1:
        raise InputError(f"{file}: the archive holds {len(names)} files. Unpack it, and name one.")
    return archive.read(names[0])
