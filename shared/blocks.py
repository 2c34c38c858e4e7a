"""Rows of one source, as they travel to the central processor and as it stores them.

This is part of the store's format: docs/architecture.md describes it. All numbers are little-endian.
A source is a cluster, by its position in the model, one of the fields that /dynamics sets, or the inputs.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices

# A row of these is stored at the step that it leads to.
DYNAMICS_SOURCES = {"F": -1, "Q": -2, "b": -3}
INPUTS = -4
# In place of an entry of the table.
WITHDRAWN, NO_ENTRY = -1, -2


class Shape(NamedTuple):
    values: int  # the numbers in each row
    table: int  # the numbers in each entry of the table, which rows may share


class PackedBlock(NamedTuple):
    source: int
    first: int
    last: int
    newest: int | None  # the last step that is not withdrawn
    rows: int
    records: bytes
    table: bytes


@functools.cache
def record_type(values: int) -> np.dtype[Any]:
    return np.dtype([("step", "<i8"), ("digest", "<u8"), ("entry", "<i4"), ("values", "<f8", (values,))])


class Block(NamedTuple):
    records: AnyArray  # of `record_type`, by rising step
    table: Array

    @staticmethod
    def of(steps: Indices, digests: AnyArray, entry: Indices, values: AnyArray, table: Array) -> "Block":
        records = np.empty(len(steps), record_type(values.shape[1]))
        records["step"], records["digest"], records["entry"], records["values"] = steps, digests, entry, values
        return Block(records, table)

    @staticmethod
    def unpacked(parts: Sequence[PackedBlock], shape: Shape) -> "Block":
        """The blocks end to end, with one table."""
        records = np.frombuffer(bytearray().join(part.records for part in parts), record_type(shape.values))
        table = np.frombuffer(b"".join(part.table for part in parts), "<f8").reshape(-1, shape.table)
        if len(parts) > 1:
            entries = np.array([len(part.table) for part in parts]) // (8 * shape.table)
            offsets = np.repeat(np.cumsum(entries) - entries, [part.rows for part in parts])
            records["entry"] += np.where(records["entry"] >= 0, offsets, 0)
        return Block(records, table)

    def take(self, rows: slice | AnyArray) -> "Block":
        return Block(self.records[rows], self.table)

    def followed_by(self, other: "Block") -> "Block":
        later = other.records.copy()
        later["entry"][later["entry"] >= 0] += len(self.table)
        return Block(np.concatenate([self.records, later]), np.concatenate([self.table, other.table]))

    def packed(self, source: int, longest: int) -> Iterator[PackedBlock]:
        """In pieces of equal length, each with only the entries that it uses."""
        count = len(self.records)
        pieces = -(-count // longest)
        for piece in range(pieces):
            records = self.records[count * piece // pieces : count * (piece + 1) // pieces]
            steps, entry, table = records["step"], records["entry"], self.table
            if len(table) > 1:
                records, has_entry = records.copy(), entry >= 0
                used, records["entry"][has_entry] = np.unique(entry[has_entry], return_inverse=True)
                table = table[used]
            standing = steps if entry[-1] != WITHDRAWN else steps[entry != WITHDRAWN]
            newest = int(standing[-1]) if len(standing) else None
            content = records.tobytes(), table.astype("<f8", copy=False).tobytes()
            yield PackedBlock(source, int(steps[0]), int(steps[-1]), newest, len(steps), *content)
