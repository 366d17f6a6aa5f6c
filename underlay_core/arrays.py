"""The kinds of array. What every slot touches is held as a memoryview, which Python reads several
times as fast as a NumPy array; Numba compiles the two alike.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Rows = NDArray[np.void]  # a table, as a structured array
# For rules that get arrays when compiled, and lists, which Python reads faster, in a node.
FloatRow = Floats | Sequence[float]
IntRow = Ints | Sequence[int]
FlagRow = NDArray[np.bool_] | Sequence[bool]

IntView: TypeAlias = "memoryview[int]"
FloatView: TypeAlias = "memoryview[float]"
IntVector: TypeAlias = "IntView | Ints"
FloatVector: TypeAlias = "FloatView | Floats"


def int_view(values: ArrayLike) -> IntView:
    return np.asarray(values, dtype=np.int64).data


def float_view(values: ArrayLike) -> FloatView:
    return cast(FloatView, np.asarray(values, dtype=np.float64).data)


def swap_for_views(*owners: object, tables: bool = False) -> None:
    """Swap the arrays of objects that only ever index them."""
    for owner in owners:
        for name, value in vars(owner).items():
            if isinstance(value, np.ndarray) and (value.ndim == 1 or tables):
                setattr(owner, name, value.data)


def copy_row(source: Any, target: Any) -> None:
    target[:] = source


def any_of(row: Any) -> bool:
    return any(row)


FourRows = tuple[Any, Any, Any, Any]


def copy_rows(sources: FourRows, targets: FourRows) -> None:
    """Of one length. Compiled, they share a loop, whose set-up is most of a short row's cost."""
    targets[0][:], targets[1][:], targets[2][:], targets[3][:] = sources
