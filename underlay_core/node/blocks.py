"""A node's blocks of random inputs, each drawn when it is first needed or a little before."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Generic, TypeVar

from underlay_core.model.streams import BLOCK

_Drawn = TypeVar("_Drawn")

_NOTICE = 2048  # slots before a block, from which a helper may draw it


class Blocks(Generic[_Drawn]):
    """It keeps two: reports run ahead of bursts, so two can be in use at once."""

    def __init__(self, draw: Callable[[int], _Drawn], helper: Executor | None) -> None:
        self._draw, self._helper = draw, helper
        self._kept: dict[int, _Drawn] = {}
        self._coming: tuple[int, Future[_Drawn]] | None = None

    def __getitem__(self, block: int) -> _Drawn:
        if block not in self._kept:
            coming, self._coming = self._coming, None
            if len(self._kept) == 2:
                del self._kept[next(iter(self._kept))]
            is_coming = coming is not None and coming[0] == block
            self._kept[block] = coming[1].result() if coming and is_coming else self._draw(block)
        return self._kept[block]

    def expect(self, slot: int) -> None:
        """The run has reached this slot. Near a block's end, the helper draws the next."""
        block = (slot + _NOTICE) // BLOCK
        if self._helper and not self._coming and block > slot // BLOCK and block not in self._kept:
            self._kept.pop(block - 2, None)
            self._coming = block, self._helper.submit(self._draw, block)
