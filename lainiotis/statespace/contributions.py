"""Contributions add, in any order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lainiotis.arrays import Indices
from lainiotis.linalg.triangular import COSINE, SINE, insert, workspace
from lainiotis.native.compiler import Kernel, Size, helper
from lainiotis.statespace.tables import Contributions


def summed(parts: Contributions, target: Indices, count: int) -> Contributions:
    """Add row k of `parts` to row target[k] of the sum."""
    n = parts.u.shape[1]
    out = blank_contributions(count, count, n)
    add_up(n, len(target) * n**3, parts, target, out)
    return trimmed(out, int(out.entry[-1]) + 1 if count else 0)


def end_to_end(parts: Sequence[Contributions]) -> Contributions:
    if len(parts) == 1:
        return parts[0]
    offsets = np.cumsum([0, *(len(own.U) for own in parts[:-1])])
    moved: Any = (own._replace(entry=own.entry + offset) for own, offset in zip(parts, offsets, strict=True))
    return Contributions._make(map(np.concatenate, zip(*moved, strict=True)))


def contributions_at(whole: Contributions, rows: slice | Indices) -> Contributions:
    return whole._replace(entry=whole.entry[rows], u=whole.u[rows], residual=whole.residual[rows])


def blank_contributions(count: int, entries: int, n: int) -> Contributions:
    tables = np.zeros((entries, n, n)), np.zeros(entries), np.zeros(entries)
    return Contributions(*tables, np.zeros(count, np.int64), np.zeros((count, n)), np.zeros(count))


def trimmed(out: Contributions, entries: int) -> Contributions:
    return out._replace(U=out.U[:entries], log_det=out.log_det[:entries], reported=out.reported[:entries])


@helper
def keep_factor(out: Contributions, entries: int, t: int, log_det: float, reported: int) -> int:
    """Point row t at the factor just written at `entries`, or at the one before if equal. Returns the new count."""
    n = out.U.shape[1]
    repeats = entries > 0 and out.log_det[entries - 1] == log_det and out.reported[entries - 1] == reported
    for i in range(n if repeats else 0):
        for j in range(i, n):
            repeats &= out.U[entries, i, j] == out.U[entries - 1, i, j]
    if repeats:
        out.entry[t] = entries - 1
        return entries
    out.entry[t], out.log_det[entries], out.reported[entries] = entries, log_det, reported
    return entries + 1


@Kernel
def add_up(size: Size, parts: Contributions, target: Indices, out: Contributions) -> None:
    """The central processor's sum: add row k of `parts` to row target[k] of `out`, which has an entry for each row.

    While the two factors repeat from one row to the next, so do the rotations, and only u is turned.
    """
    n = len(size)
    before, after, own = np.full((n, n), np.nan), np.empty((n, n)), np.empty((n, n))
    row, work, turns = np.empty(n), workspace(n), np.empty((n, n, 2))
    for k in range(len(target)):
        t, entry, repeats = target[k], parts.entry[k], True
        for i in range(n):
            for j in range(n):
                repeats &= (out.U[t, i, j] == before[i, j]) & (parts.U[entry, i, j] == own[i, j])
        if not repeats:
            for i in range(n):
                for j in range(n):
                    before[i, j] = after[i, j] = out.U[t, i, j]
            for i in range(n):
                for j in range(n):
                    own[i, j] = row[j] = parts.U[entry, i, j]
                insert(after, row, work, n, n)
                for j in range(n):
                    turns[i, j, 0], turns[i, j, 1] = work[COSINE, j], work[SINE, j]
        for i in range(n):
            rest = parts.u[k, i]
            for j in range(n):
                out.U[t, i, j] = after[i, j]
                cosine, sine, held = turns[i, j, 0], turns[i, j, 1], out.u[t, j]
                out.u[t, j], rest = cosine * held + sine * rest, cosine * rest - sine * held
            out.residual[t] += rest * rest
        out.residual[t] += parts.residual[k]
        out.log_det[t] += parts.log_det[entry]
        out.reported[t] += parts.reported[entry]
    entries = 0
    for t in range(len(out.entry)):
        for i in range(n):
            for j in range(n):
                out.U[entries, i, j] = out.U[t, i, j]
        entries = keep_factor(out, entries, t, out.log_det[t], int(out.reported[t]))
