"""Checks of a model's single fields. Each gives a table whose first axis has an entry for each step."""

from datetime import date
from typing import Any

import numpy as np

from lainiotis.arrays import Array, diagonals, real_array, symmetric, transposed
from lainiotis.errors import ModelError
from lainiotis.formulas.parser import SPLIT
from lainiotis.linalg.covariance import correlations, full
from lainiotis.statespace.clock import parse_time

# How far a correlation matrix may be from symmetric, or from semidefinite, through rounding alone.
ROUNDING = 1e-9
# The same in single precision. Such a matrix is mended.
COARSE_ROUNDING = 2e-6


def finite(value: Any, name: str) -> Array:
    if value is None:
        raise ModelError(f"{name} is missing")
    array = np.array(real_array(value, name, ModelError), dtype=float, order="C")
    if not np.isfinite(array).all():
        where = "".join(f"[{i}]" for i in np.argwhere(~np.isfinite(array))[0]) if array.ndim else ""
        raise ModelError(f"{name}{where} is not a finite number")
    return array


def positive_number(value: Any, name: str) -> float:
    number = finite(value, name)
    if number.ndim or not number > 0:
        raise ModelError(f"{name} must be one positive number")
    return float(number)


def matrices(value: Any, name: str, columns: int | None = None) -> Array:
    """A matrix, or one for each step. Without `columns` it must be square."""
    array = finite(value, name)
    table = array.reshape((1,) * (3 - array.ndim) + array.shape)
    if table.ndim != 3 or not table.size:
        raise ModelError(f"{name} must be a matrix, or one for each step, but its shape is {array.shape}")
    if columns is None and table.shape[1] != table.shape[2]:
        raise ModelError(f"{name} must be square, but its shape is {array.shape}")
    if columns is not None and table.shape[2] != columns:
        raise ModelError(f"{name} has {table.shape[2]} columns, but the model has {columns} states")
    return table


def vectors(value: Any, name: str, length: int, of: str) -> Array:
    """A vector, or one for each step. One number stands for all of its entries, and None for zeros."""
    array = np.zeros(()) if value is None else finite(value, name)
    if array.ndim == 0:
        return np.full((1, length), array)
    if length > 1 and array.shape[-2:] == (length, 1):  # columns, as filterpy has them
        array = array[..., 0]
    if array.ndim > 2 or array.shape[-1] != length or not array.size:
        raise ModelError(f"{name} has shape {array.shape}, but it needs a value for each of the {length} {of}")
    return array.reshape(-1, length)


def covariances(value: Any, name: str, size: int, of: str) -> Array:
    """A covariance as (entries, size) variances where it is diagonal, and as (entries, size, size) where not."""
    array = finite(value, name)
    array = array[:, 0] if size > 1 and array.shape == (size, 1) else array
    if array.ndim > 3 or array.shape[-2:] != (size,) * min(array.ndim, 2) or not array.size:
        raise ModelError(
            f"{name} has shape {array.shape}, but for {size} {of} it must be a number, "
            f"{size} variances, a {size}×{size} matrix or one such matrix for each step"
        )
    table = array.reshape(-1, size, size) if array.ndim > 1 else None
    variances = np.full((1, size), array) if table is None else diagonals(table).copy()
    if (variances < 0).any():
        entry, position = np.argwhere(variances < 0)[0]
        raise ModelError(f"{_entry(name, entry, len(variances))} has a negative variance at position {position}")
    if table is None or np.count_nonzero(table) == np.count_nonzero(variances):
        return variances
    return _semidefinite(table, name)


def _semidefinite(table: Array, name: str) -> Array:
    with np.errstate(all="ignore"):
        scaled = correlations(table)
        skew = np.abs(scaled - transposed(scaled)).max(axis=(1, 2)) > COARSE_ROUNDING
    silent = diagonals(table) == 0
    impossible = ((table != 0) & (silent[:, :, None] | silent[:, None, :])) | ~(np.abs(scaled) < 2)
    negative = impossible.any(axis=(1, 2))
    if not skew.any() and not negative.any():
        least = np.linalg.eigvalsh(symmetric(scaled))[:, 0]
        negative = least < -COARSE_ROUNDING * np.sqrt(table.shape[1])
    for faults, fault in ((skew, "is not symmetric"), (negative, "is not positive semidefinite")):
        if faults.any():
            raise ModelError(f"{_entry(name, int(faults.argmax()), len(table))} {fault}, so it is not a covariance")
    table = symmetric(table)
    if (rough := least < -ROUNDING).any():
        values, vectors = np.linalg.eigh(symmetric(scaled[rough]))
        roots = vectors * np.sqrt(np.where(values > COARSE_ROUNDING, values, 0))[:, None, :]
        roots *= np.sqrt(diagonals(table[rough]))[:, :, None]
        table[rough] = symmetric(roots @ transposed(roots))
    return table


def prior_covariance(value: Any, name: str, n: int) -> Array:
    """One matrix. A variance that is infinite, or the word "diffuse", comes out as infinite."""
    array = np.array(real_array(_with_infinity(value, name), name, ModelError), float)
    unknown = array == np.inf
    table = full(covariances(np.where(unknown, 1.0, array), name, n, "states"))
    if len(table) > 1:
        raise ModelError(f"{name} must be one covariance, not one for each step")
    is_square = array.size == n * n
    if is_square and (unknown.reshape(n, n) & ~np.eye(n, dtype=bool)).any():
        raise ModelError(f"{name} is infinite off its diagonal. Only a variance may be.")
    states = np.flatnonzero(unknown.reshape(n, n).diagonal() if is_square else np.broadcast_to(unknown.ravel(), n))
    P: Array = table[0]
    P[states, :] = P[:, states] = 0.0
    P[states, states] = np.inf
    return P


def _with_infinity(value: Any, name: str, depth: int = 0) -> Any:
    if isinstance(value, str):
        if value not in ("diffuse", "inf"):
            verb = "has" if depth else "is"
            raise ModelError(f'{name} {verb} {value!r:.40}, but it must be a covariance, "diffuse" or "stationary"')
        return np.inf
    is_nested = isinstance(value, list | tuple) and depth < 3
    return [_with_infinity(each, name, depth + 1) for each in value] if is_nested else value


def _entry(name: str, entry: int, entries: int) -> str:
    return f"{name}[{entry}]" if entries > 1 else name


def names(value: Any, name: str, count: int | None = None, of: str = "") -> tuple[str, ...]:
    listed = list(value) if hasattr(value, "__iter__") and not isinstance(value, str | dict) else [None]
    if not all(isinstance(item, str | int) and str(item) for item in listed):
        raise ModelError(f"{name} must be a list of names")
    if count not in (None, len(listed)):
        raise ModelError(f"{name} has {len(listed)} names, but there are {count} {of}")
    return unique([str(item) for item in listed], name)


def unique(listed: list[str], name: str) -> tuple[str, ...]:
    seen: set[str] = set()
    for item in listed:
        if item in seen:
            raise ModelError(f"{name} has the name {item!r} twice")
        seen.add(item)
    return tuple(listed)


def refuse_unknown(given: Any, known: tuple[str, ...], where: str) -> None:
    for field in given:
        if field not in known:
            cure = SPLIT if ")" in str(field) else f"Its fields are {', '.join(known)}."
            raise ModelError(f"{where} has no field {field!r:.60}. {cure}")


def checked_t0(value: Any) -> str:
    try:
        if isinstance(value, str | date | np.datetime64):
            return f"{parse_time(value)}Z"
    except ValueError:
        pass
    raise ModelError(f"t0 is {value!r:.40}, but it must be an ISO 8601 time such as 2024-03-01T12:00:00Z")


def input_matrix(value: Any, n: int, inputs: int) -> Array:
    """B. With no names for the inputs, there may be any number."""
    B = finite(value, "B")
    B = B.reshape(n, -1) if B.ndim < 2 and B.size and (n == 1 or B.size == n) else B
    if B.ndim != 2 or len(B) != n or not B.size or inputs not in (0, B.shape[1]):
        raise ModelError(
            f"B has shape {B.shape}, but it needs a row for each of the {n} states and a column for each input"
        )
    return B
