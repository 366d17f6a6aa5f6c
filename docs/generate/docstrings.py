"""Reads a docstring that has sections such as `Args:` and `Attributes:`."""

import inspect
import re
from typing import Any, NamedTuple

from docs.generate.markdown import Undescribed

_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises):\n", re.MULTILINE)


class Entry(NamedTuple):
    """An entry of a section describes one name, or several together."""

    names: list[str]
    meaning: str

    @property
    def head(self) -> str:
        """Return the names, as the start of a list item."""
        return ", ".join(f"**`{name}`**" for name in self.names)


class Docstring(NamedTuple):
    """A docstring has a text, and then sections by their titles."""

    text: str
    sections: dict[str, str]

    def entries(self, title: str) -> list[Entry]:
        """List the entries of a section, each of which is written as "name, name: meaning"."""
        section = inspect.cleandoc("\n" + self.sections.get(title, ""))
        found = []
        for written in filter(None, re.split(r"\n(?=\S)", section)):
            names, _, meaning = written.partition(":")
            if not meaning.strip():
                raise Undescribed(f"'{names}' has no meaning under {title}")
            found.append(Entry(re.findall(r"\w+", names), meaning))
        return found

    def names(self, title: str) -> list[str]:
        """List the names that a section describes."""
        return [name for entry in self.entries(title) for name in entry.names]


def docstring_of(thing: Any, name: str) -> Docstring:
    """Read the docstring of a class or a function. One that is only inherited does not count."""
    if not (thing.__doc__ or "").strip():
        raise Undescribed(f"{name} has no docstring")
    text, *rest = _SECTION.split(inspect.cleandoc(thing.__doc__))
    return Docstring(text, dict(zip(rest[::2], rest[1::2], strict=True)))
