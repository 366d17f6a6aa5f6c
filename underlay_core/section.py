"""Defines the base class of every table in a scenario file."""

from msgspec import Struct


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A section is one table of a scenario file, and its fields are the table's keys.

    It cannot be changed. It refuses unknown keys, so that a misspelt key is never ignored.
    """

    def _require_one_of(self, first: str, second: str) -> None:
        if (getattr(self, first) is None) == (getattr(self, second) is None):
            raise ValueError(f"give exactly one of '{first}' and '{second}'")
