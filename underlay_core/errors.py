"""The errors that reach a person as one message and an exit code, never as a traceback."""

import difflib
from collections.abc import Iterable

INTERRUPTED = 130


class UnderlayError(Exception):
    """An error whose message is written for the user."""

    exit_code = 1


class InputError(UnderlayError, ValueError):
    """A file, option or address is wrong."""

    exit_code = 2


class RunError(UnderlayError):
    """A run began and could not go on."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to a misspelt one, or nothing."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""


def printable(text: str) -> str:
    """Someone else's text, made safe for a terminal or a log line."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
