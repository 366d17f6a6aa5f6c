"""Arrays for what every slot touches. Python reads a memoryview several times as fast as it does
a NumPy array, and Numba compiles the two alike.
"""

from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from underlay_core.limits import Floats, Ints

IntCells: TypeAlias = "memoryview[int]"
FloatCells: TypeAlias = "memoryview[float]"
IntVector: TypeAlias = "IntCells | Ints"
FloatVector: TypeAlias = "FloatCells | Floats"


def int_cells(values: ArrayLike) -> IntCells:
    return np.asarray(values, dtype=np.int64).data


def float_cells(values: ArrayLike) -> FloatCells:
    return cast(FloatCells, np.asarray(values, dtype=np.float64).data)


def view_as_cells(*owners: object) -> None:
    """Swap the flat arrays of objects that only ever index them."""
    for owner in owners:
        for name, value in vars(owner).items():
            if isinstance(value, np.ndarray) and value.ndim == 1:
                setattr(owner, name, value.data)


def copy_row(source: Any, target: Any) -> None:
    target[:] = source


FourRows = tuple[Any, Any, Any, Any]


def copy_rows(sources: FourRows, targets: FourRows) -> None:
    """Of one length. Compiled, they share a loop, whose set-up is most of a short row's cost."""
    targets[0][:], targets[1][:], targets[2][:], targets[3][:] = sources
