"""Turns a user's file into text, however an editor or a spreadsheet saved it."""

import json
from pathlib import Path

from underlay_core.errors import InputError
from underlay_core.limits import MIB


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


def decode(content: bytes, path: Path) -> str:
    """Turn a scenario or source file into text. `path` is only for error messages.

    It must be in an encoding of Unicode, since a guessed code page could change a name or a string.
    """
    encoding = json.detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not {encoding.upper()} text. Save it as UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as plain text.")
    return tidied(text)


def tidied(text: str) -> str:
    """Give a text plain line ends, and take off the marks of its start and its end."""
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
