"""Prepares the lines of a text table for being split into cells."""

import re
from collections.abc import Sequence

from underlay_core.traces.text import numbers
from underlay_core.traces.text.rows import Row

PREAMBLE_ROWS = 100
_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]|N/A))")  # but not a spreadsheet's #N/A or #REF!
_WELL_QUOTED = re.compile(r'(?:[^"]++|(?<![^,;\t| ])"(?:[^"]++|"")*+"(?![^,;\t| ]))*+')
_LONGEST_CELL = 50  # lines


def lines_of(text: str, skipped: int) -> list[str]:
    """Split text into lines, of which the first `skipped` are made blank.

    A quoted cell of several lines moves to its first line, so that every row keeps its number.
    """
    lines = numbers.SPACED_COMPLEX.sub(r"\1\2", text).split("\n")
    lines[:skipped] = [""] * len(lines[:skipped])
    for at, line in enumerate(lines):
        if line.count('"') % 2 and not _COMMENT.match(line):
            _join_quoted(lines, at)
    return lines


def without_comments(lines: Sequence[str]) -> list[str]:
    """Return the lines with each comment made blank."""
    return ["" if _COMMENT.match(line) else line for line in lines]


def commented_header(
    lines: Sequence[str], names: list[str], delimiter: str
) -> tuple[int, str] | None:
    """Find the last comment that has these column names, and return its index and text.

    NumPy, gnuplot and ns-3 write a table's header as a comment.
    """
    for at in reversed(range(min(len(lines), PREAMBLE_ROWS))):
        if names and _COMMENT.match(lines[at]):
            bare = lines[at].strip().lstrip("#%").strip(" ")
            words = bare.split(None if delimiter == " " else delimiter)
            cells = [word.strip('"') for word in words]
            if all(Row(at, cells).positions(name) for name in names):
                return lines.index(lines[at]), bare  # its first place, if it is repeated
    return None


def _join_quoted(lines: list[str], first: int) -> None:
    joined = lines[first]
    for last in range(first + 1, min(first + _LONGEST_CELL, len(lines))):
        joined += f" {lines[last]}"
        if joined.count('"') % 2 == 0:
            if _WELL_QUOTED.fullmatch(joined):
                lines[first : last + 1] = [joined, *[""] * (last - first)]
            return
