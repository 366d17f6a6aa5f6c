"""Turns a user's file into text, however an editor or a spreadsheet saved it."""

import codecs
from pathlib import Path

from underlay_core.errors import InputError
from underlay_core.limits import MIB

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """Read a file of at most `limit` bytes. A larger or unreadable one raises InputError."""
    try:
        with path.open("rb") as file:
            # A pipe does not tell its size, so what was read is measured too.
            if path.stat().st_size <= limit and len(content := file.read(limit + 1)) <= limit:
                return content
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    raise InputError(f"{path}: the file is larger than the limit of {limit // MIB} MiB")


def decode(content: bytes, path: Path, *, legacy_fallback: bool = False) -> str:
    """Turn a file's bytes into text with plain line ends. `path` is only for error messages.

    `legacy_fallback` reads what is not UTF-8 as Windows-1252. That suits tables of numbers, which
    read the same in every code page; a name that comes out wrong is just not found.
    """
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if not (legacy_fallback and encoding == "utf-8"):
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: this is not {encoding.upper()} text. Save it as UTF-8."
            ) from None
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as plain text or CSV.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(content: bytes) -> str:
    """Tell the encoding from a byte order mark, or else from where the zero bytes stand."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:200]
    if start[1::2].count(0) > len(start) // 3:
        return "utf-16-le"
    if start[0::2].count(0) > len(start) // 3:
        return "utf-16-be"
    return "utf-8"
