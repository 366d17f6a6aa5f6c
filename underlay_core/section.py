"""The base of every table in a scenario file."""

from msgspec import Struct


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Immutable, and strict about its keys, so that a misspelt one is never ignored."""

    def _require_one_of(self, first: str, second: str) -> None:
        if (getattr(self, first) is None) == (getattr(self, second) is None):
            raise ValueError(f"give exactly one of '{first}' and '{second}'")
