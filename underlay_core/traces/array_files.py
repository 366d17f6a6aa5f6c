"""Reads the named arrays in a NumPy, MATLAB or HDF5 file."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from underlay_core.errors import InputError
from underlay_core.traces.series import OTHER_WAY, require_small

Arrays = dict[str, NDArray[Any]]  # UNREAD stands for one that is there, but cannot be read
Named = Iterator[tuple[str, Any]]

_NUMPY, _HDF5 = b"\x93NUMPY", b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER, _MATLAB_7_3_HEADER = 128, 512
_MATLAB_COMPRESSED = 15
_MATLAB_PLACEHOLDERS = {"MATLAB_empty", "MATLAB_object_decode"}
NUMBERS_AND_TIMES = "biufcmM"  # NumPy's kinds
UNREAD = np.array([None, None])


def read_arrays(content: bytes, file: str, is_zip: bool) -> Arrays | None:
    """Return a file's arrays by name, or None if the file is of another format.

    The fields of a record or a struct are named by their dotted path.
    """
    is_matlab_4 = file.lower().endswith(".mat") and b"\0" in content[:4]  # it has no header
    if is_zip or content.startswith(_NUMPY):
        kind, found = "NumPy", _of_numpy(content)
    elif content.startswith(_HDF5) or content.startswith(_HDF5, _MATLAB_7_3_HEADER):
        kind, found = "HDF5", _of_hdf5(content, file)
    elif content.startswith(b"MATLAB 5") or is_matlab_4:
        kind, found = "MATLAB", _of_matlab(content, file)
    else:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # as of a header from Python 2
            arrays = dict(leaf for name, value in found for leaf in _leaves(name, value))
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"{file}: reading it needs `pip install {error.name}`; or, in MATLAB, save it with -v7"
        ) from None
    except Exception as error:  # these libraries have no one exception for a damaged file
        is_pickle = "allow_pickle" in str(error)
        cause = "it holds Python objects. Save an array of numbers." if is_pickle else f"{error}."
        raise InputError(f"{file}: this {kind} file cannot be read: {cause} {OTHER_WAY}") from None
    if not any(array.dtype.kind in NUMBERS_AND_TIMES for array in arrays.values()):
        told = f"{file}: this {kind} file holds no array of numbers."
        if b"MCOS" in content:  # the mark of MATLAB's objects
            told += " Save a MATLAB table with table2array or writetable."
        raise InputError(f"{told} {OTHER_WAY}")
    return arrays


def _leaves(name: str, value: Any) -> Named:
    """Yield the plain arrays within a variable, which may be a struct, a record or a cell array."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(f"{name}.{key}", inner)
        return
    if isinstance(value, list) and value and all(isinstance(one, dict) for one in value):
        yield from _leaves(name, {key: [one.get(key) for one in value] for key in value[0]})
        return
    try:
        array = UNREAD if hasattr(value, "toarray") else np.asarray(value)
    except ValueError:  # cells of different sizes
        array = UNREAD
    if array.dtype.names == ("real", "imag"):
        yield name, array["real"] + 1j * array["imag"]
    elif array.dtype.names:
        for field in array.dtype.names:
            yield from _leaves(f"{name}.{field}".lstrip("."), array[field])
    elif array.dtype.kind == "O" and array.size > 1:
        is_scalar = all(np.isscalar(one) for one in array.flat)
        yield name, np.array(array.tolist()) if is_scalar else UNREAD
    elif array.dtype.kind in NUMBERS_AND_TIMES + "SU" and array.size:
        yield name, array


def _of_numpy(content: bytes) -> Named:
    loaded = np.load(io.BytesIO(content), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        yield "", loaded
        return
    for name in loaded.files:
        try:
            yield name, loaded[name]
        except ValueError as error:
            if "allow_pickle" not in str(error) or len(loaded.files) == 1:
                raise
            yield name, UNREAD


def _of_matlab(content: bytes, file: str) -> Named:
    from scipy.io import loadmat  # slow to import, and few scenarios need it

    if content.startswith(b"MATLAB 5"):
        require_small(_unpacked_size(content), file)
    for name, value in loadmat(io.BytesIO(content), simplify_cells=True).items():
        if not name.startswith("__"):
            yield name, value


def _unpacked_size(content: bytes) -> int:
    """Add up how many bytes a MATLAB 5 file's variables take, without unpacking them.

    Each variable begins with its type and size, even when it is compressed.
    """
    tag = struct.Struct("<II" if content[126:128] == b"IM" else ">II")
    total, at = 0, _MATLAB_HEADER
    while at + tag.size <= len(content):
        kind, size = tag.unpack_from(content, at)
        start = at + tag.size
        at = start + size
        if kind == _MATLAB_COMPRESSED:
            _, size = tag.unpack(zlib.decompressobj().decompress(content[start:at], tag.size))
        total += size
    return total


def _of_hdf5(content: bytes, file: str) -> Named:
    import h5py  # slow to import, and few scenarios need it

    with h5py.File(io.BytesIO(content), "r") as root:
        names: list[str] = []
        root.visit(names.append)
        held = [root[name] for name in names if not name.startswith("#")]
        sparse = [one.name for one in held if "MATLAB_sparse" in one.attrs]
        yield from ((name[1:].replace("/", "."), UNREAD) for name in sparse)
        held = [one for one in held if one.parent.name not in sparse]
        sets = [one for one in held if isinstance(one, h5py.Dataset) and one.shape]
        sets = [one for one in sets if not (one.external or one.is_virtual)]  # in other files
        require_small(sum(one.nbytes for one in sets), file)
        for one in sets:
            kind = one.attrs.get("MATLAB_class")
            if kind not in (b"char", "char") and not {*one.attrs} & _MATLAB_PLACEHOLDERS:
                values = one[()] if kind is None else one[()].T  # MATLAB stores column by column
                yield one.name[1:].replace("/", "."), values
