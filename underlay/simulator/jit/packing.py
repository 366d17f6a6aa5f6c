"""Packs Python objects into the rows of words that compiled code reads."""

from typing import Any

import numpy as np
from numba.core import types

from underlay.simulator.jit.objects import ObjectType, RowType, array_words, type_of
from underlay_core.arrays import Ints


class Part:
    """A part is an argument of a kernel: its type in Numba, and the address of its words."""

    def __init__(self, kind: Any, address: int) -> None:
        self.kind, self.address = kind, address


class Packed(Part):
    """Holds the words of one object, and of the objects within it.

    Its arrays stay shared with Python. Its numbers are copies, which `push` and `pull` keep in
    step.
    """

    def __init__(
        self, item: object, kind: ObjectType | None = None, words: Ints | None = None
    ) -> None:
        kind = kind or type_of(item)
        self._words = np.zeros(kind.words, np.int64) if words is None else words
        super().__init__(kind, self._words.ctypes.data)
        self._numbers: list[tuple[dict[str, Any], str, Any, Any, int]] = []
        self._arrays: list[tuple[dict[str, Any], str, Any, int]] = []
        self._ints = self._words.data
        self._views = {
            types.float64: (float, self._words.view(np.float64).data),
            types.int64: (int, self._ints),
            types.boolean: (bool, self._ints),
        }
        self._find(item, self.kind, 0)
        self._described: list[object] = [None] * len(self._arrays)  # which keeps them alive
        self.push()

    def push(self) -> None:
        """Copy the object's numbers into the words, and take up any array that was replaced.

        A new array must have the type of the old one.
        """
        for holder, name, plain, view, at in self._numbers:
            view[at] = plain(holder[name])
        for index, (holder, name, kind, at) in enumerate(self._arrays):
            if holder[name] is not self._described[index]:
                self._described[index] = holder[name]
                words = array_words(np.asarray(holder[name]), kind)
                for place, word in enumerate(words, at):
                    self._ints[place] = word

    def pull(self) -> None:
        """Copy the numbers back from the words into the object."""
        for holder, name, plain, view, at in self._numbers:
            holder[name] = plain(view[at])

    def part(self, *names: str) -> Part:
        """Return an object within this one, which these attributes lead to."""
        kind, address = self.kind, self.address
        for name in names:
            kind, address = kind.fields[name], address + 8 * kind.starts[name]
        return Part(kind, address)

    def _find(self, item: object, kind: ObjectType, start: int) -> None:
        """Note at which word each number and array of an object lies."""
        holder = vars(item)
        for name, field in kind.fields.items():
            at = start + kind.starts[name]
            if isinstance(field, ObjectType):
                self._find(holder[name], field, at)
            elif isinstance(field, types.Array):
                self._arrays.append((holder, name, field, at))
            else:
                self._numbers.append((holder, name, *self._views[field], at))


class Row(Part):
    """Holds the words of `count` objects that all have the type of `like`."""

    def __init__(self, like: object, count: int) -> None:
        kind = type_of(like)
        self._words = np.zeros((count, kind.words), np.int64)
        super().__init__(RowType(kind), self._words.ctypes.data)

    def pack(self, at: int, item: object) -> Packed:
        """Pack an object into the place with this index."""
        return Packed(item, self.kind.kind, self._words[at])
