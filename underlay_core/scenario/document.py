"""A scenario file as plain tables, also when it was copied from a page or a word processor."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from underlay_core.errors import InputError
from underlay_core.limits import MAX_SCENARIO_BYTES
from underlay_core.program import textfile

_STRING_OR_COMMENT = (
    r'''"""(?:\\.|[^\\])*?"""|\'{3}.*?\'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*'''
)
_ODD_SPACE = re.compile(
    rf"({_STRING_OR_COMMENT})|[\xa0\u2000-\u200b\u202f\u2060\u3000\ufeff]", re.S
)


def read_document(path: Path) -> dict[str, Any]:
    text = textfile.decode(textfile.read_bytes(path, MAX_SCENARIO_BYTES), path)
    if not text.isascii():
        text = _ODD_SPACE.sub(lambda found: found[1] or " ", text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: this is not valid TOML: {error}{_odd_letter(text, error)}"
        ) from None


def _odd_letter(text: str, error: Exception) -> str:
    """Such as a curly quotation mark or a dash, which looks like the right one."""
    place = re.search(r"at line (\d+), column (\d+)", str(error))
    letter = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    name = "" if letter.isascii() else unicodedata.name(letter, "").lower()
    return f". There stands {letter!r}, a {name}; type the plain one." if name else ""
