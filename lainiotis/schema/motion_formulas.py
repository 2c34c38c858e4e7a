"""`f`, `G` and `Q` as a program."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lainiotis.arrays import Array, Mask
from lainiotis.errors import ModelError
from lainiotis.formulas import program as op
from lainiotis.formulas.builder import Builder
from lainiotis.formulas.functions import Callbacks, Formulas
from lainiotis.linalg.covariance import full, upper_roots
from lainiotis.schema import fields
from lainiotis.schema.written import Vocabulary, Written, has_text, mapped, shape_of


class MotionProgram(NamedTuple):
    f: Formulas | None = None
    crosses_gaps: bool = False
    noise_has_dt: bool = False


def motion_program(given: Mapping[str, Any], words: Vocabulary, angles: Mask, scales: Array) -> MotionProgram:
    """Where there is no `f`, it is F x + b + B u, whose noise needs the state or the inputs."""
    scope, n, f = words.scope(dt_varies=True), len(angles), given.get("f")
    build, callbacks, has_dt = scope.build, Callbacks(scope.build, scales), callable(f)
    build.begin_section()
    if callable(f):
        for value, slopes in callbacks.add("f", f, True, angles):
            build.output(value, slopes)
    else:
        values = [] if f is not None else _linear(given, build)
        for k, formula in enumerate(f or ()):
            values.append(scope.register_of(formula, f"f[{k}], for the state {words.states[k]!r}"))
            has_dt |= "dt" in scope.used
        for value in values:
            build.output(value)
    build.begin_section()
    used = set[str]()

    def register(formula: Any, place: str) -> int:
        found = scope.register_of(formula, place)
        used.update(scope.used)
        return found

    G = None if "G" not in given else mapped(as_matrix(given["G"], n), "G", register)
    rows = _noise_rows(given.get("Q"), n if G is None else len(G[0]), register, build)
    for row in rows if G is None else [[_dot(build, row, own) for own in G] for row in rows]:
        for value in row if set(row) != {build.zero} else ():
            build.output(value, [])
    return MotionProgram(callbacks.formulas(), has_dt, "dt" in used)


def as_matrix(G: Written, n: int) -> Written:
    """A vector is one column."""
    G = G if isinstance(G, list) else [G]
    G = [[each] for each in G] if len(shape_of(G)) == 1 else G
    if len(shape := shape_of(G)) != 2 or shape[0] != n or not shape[1]:
        raise ModelError(
            f"G has shape {shape}, but it needs a row for each of the {n} states and a column for each noise"
        )
    return G


def _dot(build: Builder, left: Sequence[int], right: Sequence[int]) -> int:
    build.spend(len(left) // 8)
    terms = [build.emit(op.MULTIPLY, a, b) for a, b in zip(left, right, strict=False) if build.zero not in (a, b)]
    return functools.reduce(functools.partial(build.emit, op.ADD), terms, build.zero)


def _linear(given: Mapping[str, Any], build: Builder) -> list[int]:
    F = fields.matrices(given.get("F"), "F", build.n)
    b = fields.vectors(given.get("b"), "b", build.n, "states")
    if "A" in given or max(len(F), len(b)) > 1 or F.shape[1] != build.n:
        raise ModelError("noise that follows the state or the inputs needs f, or a square F and a b that are constant")
    inputs = build.dt - build.n
    B = fields.input_matrix(given["B"], build.n, inputs) if "B" in given else np.zeros((build.n, inputs))
    if B.shape[1] != inputs:
        raise ModelError("beside formulas, B needs the names of its inputs")
    table = np.hstack([F[0], B, b.T]).tolist()
    return [_dot(build, [build.constant(each) for each in row], [*range(build.dt), build.one]) for row in table]


def _noise_rows(Q: Written, size: int, register: Callable[[Any, str], int], build: Builder) -> list[list[int]]:
    """Cholesky's factor, by rows. Where Q is no covariance it has no value."""
    if not has_text(Q):
        table = full(fields.covariances(Q, "Q", size, "noises"))
        if len(table) > 1:
            raise ModelError(
                "beside formulas Q must be one covariance. It may itself be formulas of dt and the inputs."
            )
        return [[build.constant(each) for each in row] for row in upper_roots(table)[0].tolist()]
    if (shape := shape_of(Q)) not in ((), (size,), (size, size)):
        raise ModelError(f"Q has shape {shape}, but it must be one formula, {size} variances or a {size}×{size} matrix")
    own, do = mapped(Q, "Q", register), build.emit
    if len(shape) < 2:
        return [
            [do(op.SQRT, own[k] if shape else own) if j == k else build.zero for j in range(size)] for k in range(size)
        ]
    columns = [list[int]() for _ in range(size)]
    for k in range(size):
        pivot = do(op.PIVOT, do(op.SUBTRACT, own[k][k], _dot(build, columns[k], columns[k])), own[k][k])
        for j in range(k + 1, size):
            if own[k][j] != own[j][k] or own[k][j] != build.zero or columns[k]:
                scale = do(op.SQRT, do(op.MULTIPLY, own[k][k], own[j][j]))
                shared = own[k][j] if own[k][j] == own[j][k] else do(op.AGREE, own[k][j], own[j][k], scale)
                rest = do(op.SUBTRACT, shared, _dot(build, columns[k], columns[j]))
                beside_none = do(op.AGREE, build.zero, rest, scale)
                columns[j].append(
                    build.zero
                    if rest == build.zero
                    else do(op.SELECT, do(op.EQUAL, pivot, build.zero), beside_none, do(op.DIVIDE, rest, pivot))
                )
            else:
                columns[j].append(build.zero)
        columns[k].append(pivot)
    return [[column[k] if k < len(column) else build.zero for column in columns] for k in range(size)]
