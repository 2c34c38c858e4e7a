"""A request's body as rows, whatever its format."""

import io
import math
import re
from typing import NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from lainiotis.arrays import AnyArray, Array
from lainiotis.data.batches import rows_in_a_batch
from lainiotis.data.containers import Labelled
from lainiotis.data.door import batch_for
from lainiotis.data.names import Match
from lainiotis.errors import DataError
from lainiotis.statespace import Group, Rows, StateSpace
from lainiotis.statespace.clock import parse_time
from shared.messages import Refusal, Submission, content_of
from shared.schemas import Batch, InputsBatch

Schema = TypeVar("Schema", bound=BaseModel)
# Python's lists take twenty times the memory of their JSON.
MOST_JSON_LISTS = 2**21


class Target(NamedTuple):
    """The sensors that a batch is for."""

    space: StateSpace
    group: Group

    def check_count(self, rows: int) -> None:
        if rows > (
            most := rows_in_a_batch(self.space, len(self.space.clusters) if self.group is self.space.all_sensors else 1)
        ):
            raise Refusal(413, f"the batch has {rows} rows, but this system takes {most} at a time. Send it in parts.")


def parse_rows(submission: Submission, target: Target, by_name: bool = False) -> Rows:
    """In the body's own order. With `by_name`, it must name its columns and may lack some."""
    if submission.kind == "csv":
        return _csv_rows(bytes(content_of(submission.body)), submission.start, target, by_name)
    if by_name:
        raise DataError("only a CSV names its columns")
    if submission.kind == "npy":
        target.check_count(len(z := _npy_array(content_of(submission.body))))
        return batch_for(*target, z, submission.start)
    return _json_rows(bytes(content_of(submission.body)), submission.start, target)


def validated(schema: type[Schema], body: bytes) -> Schema:
    if len(body) > MOST_JSON_LISTS and body.count(b"[") > MOST_JSON_LISTS:
        raise Refusal(
            413, f"the JSON has more than {MOST_JSON_LISTS} lists. Send it in parts, or as application/x-npy."
        )
    try:
        return schema.model_validate_json(body)
    except ValidationError as failure:
        error = failure.errors(include_url=False, include_input=False)[0]
    field, *place = error["loc"] or ["the body"]
    numbers = [part for part in place if isinstance(part, int)]
    where = "".join(f", {axis} {number}" for axis, number in zip(("row", "value", "column"), numbers, strict=False))
    if error["type"] == "extra_forbidden":
        raise DataError(f"there is no field {field!r:.60}. The fields are {', '.join(schema.model_fields)}.")
    hint = ". Each row is a list, as in [[1, 2]]." * (error["type"] == "list_type")
    raise DataError(f"{field}{where}: {error['msg']}{hint}")


def _json_rows(body: bytes, start: int | None, target: Target) -> Rows:
    batch: Batch | InputsBatch = validated(InputsBatch, body) if target.group.are_inputs else validated(Batch, body)
    name, listed = ("z", batch.z) if isinstance(batch, Batch) else ("u", batch.u)
    target.check_count(count := len(listed))
    z = _rectangle(listed, name, target.group)
    placed = {"start": batch.start, "steps": batch.steps, "times": batch.times, "?start": start}
    if len(given := [name for name, value in placed.items() if value is not None]) > 1 and not (
        len(given) == 2 and start is not None and start == batch.start
    ):
        raise DataError(f"give {given[0]} or {given[1]}, not both")
    if batch.times is not None and len(batch.times) != count:
        raise DataError(f"there are {len(batch.times)} times for {count} rows")
    steps = None if batch.steps is None else np.array(batch.steps, np.int64)
    times = None if batch.times is None else np.array([_time(*each) for each in enumerate(batch.times)], "M8[us]")
    given_z, start = Labelled(z, times=times), start if batch.start is None else batch.start
    if isinstance(batch, InputsBatch):
        return batch_for(*target, given_z, start, steps)
    H = None if batch.H is None else _matrices(batch.H, count, target)
    return batch_for(*target, given_z, start, steps, batch.variance, H, batch.u)


def _rectangle(rows: list[list[float | None] | None], name: str, group: Group) -> Array:
    empty = [None] * group.sensors.count
    for number, row in enumerate(rows):
        if row is not None and len(row) != len(empty):
            raise DataError(
                f"row {number} of {name} has {len(row)} values, but {group.size}. Send null for a missing one."
            )
    return np.array([row or empty for row in rows], float).reshape(len(rows), len(empty))


def _matrices(H: list[list[list[float]]], count: int, target: Target) -> Array:
    m, n = target.group.sensors.count, target.space.n
    if len(H) != count:
        raise DataError(f"H has {len(H)} matrices for {count} rows")
    for number, matrix in enumerate(H):
        if len(matrix) != m or any(len(row) != n for row in matrix):
            raise DataError(f"row {number}: H must be {m}×{n}, a row for each sensor and a column for each state")
    return np.array(H, float).reshape(count, m, n)


def _time(row: int, value: str | float) -> np.datetime64:
    try:
        if isinstance(value, str):
            return parse_time(value)
        if abs(value) < 2.5e11:
            return np.datetime64(round(value * 1e6), "us")
    except ValueError:
        pass
    raise DataError(f"row {row}: the time {value!r:.40} is neither ISO 8601 nor seconds since 1970")


def _npy_array(body: bytes | AnyArray) -> AnyArray:
    """A view of the body. Only the header is parsed, so nothing is unpickled and no size is taken on trust."""
    content = np.frombuffer(body, np.uint8)
    header = io.BytesIO(content[:16384].tobytes())
    try:
        is_first_version = np.lib.format.read_magic(header) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        shape, by_columns, dtype = read_header(header)
    except Exception:  # the header is a Python literal, and its parser fails in many ways
        raise DataError("the body is not in NumPy's .npy format. Write it with numpy.save.") from None
    if dtype.kind not in "fiu":
        raise DataError(f"the array holds {dtype}, but it must hold floats or integers")
    numbers, needed = content[header.tell() :], math.prod(shape) * dtype.itemsize
    if len(shape) not in (1, 2) or not all(0 <= length < 2**31 and length is not True for length in shape):
        raise DataError(
            f"the array has shape {shape!s:.60}, but it needs a row for each step and a column for each sensor"
        )
    if len(numbers) != needed:
        fault = "is cut short" if len(numbers) < needed else "has bytes after its end"
        raise DataError(f"the array {fault}: shape {shape} takes {needed} bytes, and there are {len(numbers)}")
    return numbers.view(dtype).reshape(shape, order="F" if by_columns else "C")


def _csv_rows(body: bytes, start: int | None, target: Target, by_name: bool) -> Rows:
    from lainiotis.files.reader import read_batch

    try:
        found = read_batch(body, [*(target.group.names or ()), *target.space.inputs], needs_times=start is None)
        target.check_count(len(found.z))
        if by_name and found.names is None:
            raise DataError("the CSV has no header")
        found = found._replace(match=Match.SOME) if by_name else found
        if found.steps is not None and start is not None:
            raise DataError("give a step column or ?start, not both")
        return batch_for(*target, found, start)
    except DataError as error:
        if not re.search(rb"[\r\n]", body.strip()):
            raise DataError("the CSV is one line that is no row of readings. With curl, use --data-binary.") from None
        raise DataError(re.sub(r"\. [^.]*[Gg]ive --.*", "", str(error))) from None  # a command's options are no help
