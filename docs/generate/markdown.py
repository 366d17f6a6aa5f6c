"""Lays out the paragraphs and lists of a reference page."""

import re
import textwrap
from collections.abc import Iterable

WIDTH = 120

# A line must not break within these, nor before what Markdown would take for a list or a heading.
_KEPT_TOGETHER = re.compile(r"`[^`]+`|\[[^]]+\]\([^)]+\)| (?:[-+*>#]|\d+[.)])(?= )")
# What a user would type, and so is set as code: an option, a dotted key or a path.
_TYPED = re.compile(r"`[^`]+`|--[\w-]+|[\w./]*[A-Za-z][.=/][\w.=:,/-]*\w")
_GLUE = "\0"  # stands in for a space at which a line must not break


class Undescribed(Exception):
    """This is raised when the code and its descriptions do not list the same names."""


def require_same(place: str, existing: Iterable[str], described: Iterable[str]) -> None:
    """Raise Undescribed unless just the names that exist have a description."""
    existing, described = set(existing), set(described)
    if missing := existing - described:
        raise Undescribed(f"{place} does not describe {', '.join(sorted(missing))}")
    if unknown := described - existing:
        raise Undescribed(f"{place} describes {', '.join(sorted(unknown))}, which the code lacks")


def page(title: str, source: str, blocks: Iterable[str]) -> str:
    """Join blocks into a page, which says where its text is to be changed."""
    notice = f"<!-- Written by `make reference`. To change it, edit {source}. -->"
    return "\n\n".join([f"# {title}", notice, *filter(None, blocks)]) + "\n"


def paragraphs(text: str) -> str:
    """Fill each paragraph of a text to the width of a page. A block of code stays as it is."""
    blocks = text.strip().split("\n\n")
    return "\n\n".join(one if one.startswith("```") else _filled(one, "", "") for one in blocks)


def with_code(text: str) -> str:
    """Mark as code what a help text has for typing: options, settings, keys and names of files."""
    return _TYPED.sub(lambda found: f"`{found[0].strip('`')}`", text)


def entry(head: str, meaning: str) -> str:
    """Write a list item that has a name on its first line, and the meaning below."""
    return _filled(head + "\\", "- ", "  ") + "\n" + _filled(meaning, "  ", "  ")


def listed(words: Iterable[str], last: str = "or") -> str:
    """Join words as in "a, b or c"."""
    *others, final = words
    if not others:
        return final
    return f"{', '.join(others)} {last} {final}"


def _filled(text: str, first: str, later: str) -> str:
    glued = _KEPT_TOGETHER.sub(lambda found: found[0].replace(" ", _GLUE), " ".join(text.split()))
    lines = textwrap.fill(
        glued,
        WIDTH,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return lines.replace(_GLUE, " ")
