"""What is read back is checked. These are part of the store's format."""

import struct
import zlib
from collections.abc import Sequence
from typing import Any

from shared.blocks import PackedBlock
from shared.messages import Refusal
from shared.system import System


class Damage(Refusal):
    """Something in the store is not as it was written."""

    def __init__(self, detail: str) -> None:
        super().__init__(422, detail)


def of_block(system: int, block: PackedBlock) -> int:
    newest = -1 if block.newest is None else block.newest
    about = struct.pack("<6q", system, block.source, block.first, block.last, newest, block.rows)
    return zlib.crc32(block.table, zlib.crc32(block.records, zlib.crc32(about)))


def of_model(system: int, start: int, model: str | bytes) -> int:
    return zlib.crc32(
        model.encode() if isinstance(model, str) else model, zlib.crc32(struct.pack("<2q", system, start))
    )


def of_base(system: int, kept_from: int, loglik: float, state: bytes | None) -> int:
    return zlib.crc32(state or b"", zlib.crc32(struct.pack("<2qd", system, kept_from, loglik + 0.0)))


def is_sound(system: int, row: Sequence[Any]) -> bool:
    """For a block's columns, with its checksum last."""
    try:
        return bool(of_block(system, PackedBlock(*row[:-1])) == row[-1])
    except (TypeError, struct.error):  # a flipped bit may change a value's type
        return False


def checked(system: System, row: Sequence[Any]) -> PackedBlock:
    if not is_sound(system.ref.id, row):
        raise damage_in(system, *row[:3])
    return PackedBlock(*row[:-1])


def damage_in(system: System, source: int, first: int, last: int) -> Damage:
    first, last = system.steps_as_sent(source, first, last)
    return Damage(
        f"the system {system.ref.name!r}, {system.source_name(source)}: the stored rows of steps {first} to {last} are "
        "damaged. Send them again with ?replace=true, with a row of nulls for a first or last step that has none."
    )
