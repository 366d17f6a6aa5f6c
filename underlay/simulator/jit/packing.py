"""Python objects in the form that compiled code reads."""

from typing import Any

import numpy as np
from numba.core import types

from underlay.simulator.jit.objects import ObjectType, RowType, array_words, type_of
from underlay_core.arrays import Ints


class Part:
    """What a kernel needs to know of an argument."""

    def __init__(self, kind: Any, address: int) -> None:
        self.kind, self.address = kind, address


class Packed(Part):
    """The object's arrays stay shared with Python. Its numbers go over by `push` and `pull`."""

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
        """Also takes up any array that was replaced by another of its type."""
        for holder, name, plain, view, at in self._numbers:
            view[at] = plain(holder[name])
        for index, (holder, name, kind, at) in enumerate(self._arrays):
            if holder[name] is not self._described[index]:
                self._described[index] = holder[name]
                words = array_words(np.asarray(holder[name]), kind)
                for place, word in enumerate(words, at):
                    self._ints[place] = word

    def pull(self) -> None:
        for holder, name, plain, view, at in self._numbers:
            holder[name] = plain(view[at])

    def part(self, *names: str) -> Part:
        """An object that this one holds, by the attributes that lead to it."""
        kind, address = self.kind, self.address
        for name in names:
            kind, address = kind.fields[name], address + 8 * kind.starts[name]
        return Part(kind, address)

    def _find(self, item: object, kind: ObjectType, start: int) -> None:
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
    """Room for objects like this one."""

    def __init__(self, like: object, count: int) -> None:
        kind = type_of(like)
        self._words = np.zeros((count, kind.words), np.int64)
        super().__init__(RowType(kind), self._words.ctypes.data)

    def pack(self, at: int, item: object) -> Packed:
        return Packed(item, self.kind.kind, self._words[at])
