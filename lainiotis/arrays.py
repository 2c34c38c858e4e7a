"""Names for array types, and the one way that users' values become arrays."""

import itertools
import numbers
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lainiotis.errors import LainiotisError

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
AnyArray = NDArray[Any]

EPSILON = float(np.finfo(float).eps)


def real_array(value: Any, name: str, error: type[LainiotisError]) -> AnyArray:
    """`value` as an array of real numbers, without a copy where it already is one.

    None, masked entries and pandas' NA become NaN. Text is never read as a number.
    """
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, real_array(value.data, name, error))
    kinds = kinds_in(value) if isinstance(value, list | tuple | deque) else set()
    if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):  # NumPy would read the values under the masks
        value = [real_array(each, f"{name}[{k}]", error) for k, each in enumerate(value)]
    try:
        array = np.asarray(value, object if str in kinds else None)
    except ValueError:
        raise error(f"{name} is ragged: {_first_odd_row(value)}") from None
    if array.dtype.kind in "fiu":
        return array
    if array.dtype.kind in "US":
        array = np.array(value, dtype=object)
    elif array.dtype.kind != "O":
        raise error(f"{name} must hold real numbers, not {array.dtype}")
    converted = np.empty(array.size)
    for position, entry in enumerate(array.ravel()):
        if entry is None or entry is np.ma.masked or type(entry).__name__ == "NAType":
            converted[position] = np.nan
        elif _is_real(entry):
            converted[position] = entry
        else:
            where = "".join(f"[{i}]" for i in np.unravel_index(position, array.shape))
            raise error(f"{name}{where} is {entry!r:.40}, which is not a real number")
    return converted.reshape(array.shape)


def kinds_in(value: Any) -> set[type]:
    """The types of what nested lists hold, found at NumPy's own pace."""
    level, kinds = [value], set[type]()
    for _ in range(5):
        kinds |= (own := set(map(type, level)))
        if not any(issubclass(kind, list | tuple | deque) for kind in own):
            break
        level = list(itertools.chain.from_iterable(each for each in level if isinstance(each, list | tuple | deque)))
    return kinds


def _is_real(entry: object) -> bool:
    if isinstance(entry, int):
        return not isinstance(entry, bool) and entry.bit_length() < 1024
    return isinstance(entry, numbers.Real) or type(entry).__name__ == "Decimal"


def _first_odd_row(rows: Any) -> str:
    lengths = [len(row) if hasattr(row, "__len__") else 1 for row in rows]
    for number, length in enumerate(lengths):
        if length != lengths[0]:
            return f"row {number} has {length} values, but row 0 has {lengths[0]}"
    return "its rows are not all nested alike"


def read_only(array: AnyArray) -> AnyArray:
    view = array.view()
    view.flags.writeable = False
    return view


def transposed(matrices: AnyArray) -> AnyArray:
    return matrices.swapaxes(-1, -2)


def symmetric(matrices: AnyArray) -> AnyArray:
    half = matrices * 0.5  # halved first, so that the largest floats do not overflow
    result: AnyArray = half + transposed(half)
    return result


def diagonals(matrices: AnyArray) -> AnyArray:
    return matrices.diagonal(0, -2, -1)
