# mypy: allow-untyped-defs, allow-untyped-calls, allow-untyped-decorators, disable-error-code="call-arg,attr-defined"
"""`multiply` in LLVM's vector instructions, a tile at a time.

For matrices that fit in the cache it beats BLAS, because it packs nothing and skips half of a symmetric result.
"""

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload, register_jitable

from lainiotis.native.linking import LINKED
from lainiotis.native.primitives import multiply, multiply_from
from lainiotis.native.vector_code import DOUBLES, FUSED, INDEX, WIDTH, WORD

ROWS, WIDE = 4, 3 * WIDTH  # twelve sums, three loads and a broadcast fill sixteen registers
CACHED_NUMBERS = 200**2


@overload(multiply, jit_options=LINKED)
def _multiply(out, A, B, upper):
    def by_tiles(out, A, B, upper):
        rows, columns = out.shape
        if B.size > CACHED_NUMBERS and not upper:
            np.dot(A, B, out)
        elif rows < ROWS or columns < WIDTH:
            for i in range(rows):
                out[i] = 0.0
                for k in range(len(B)):
                    for j in range(columns):
                        out[i, j] += A[i, k] * B[k, j]
        else:
            for first in range(0, rows, ROWS):
                top = min(first, rows - ROWS)  # the last tiles overlap their neighbours
                _strip(out, A, B, top, top if upper else 0)

    return by_tiles


@overload(multiply_from, jit_options=LINKED | {"_nrt": False})
def _multiply_from(out, A, B, left):
    return lambda out, A, B, left: _strip(out, A, B, 0, left)


@register_jitable(_nrt=False, **LINKED)
def _strip(out, A, B, top, left):
    """Four rows of the product. Zeros at either end of A's rows, as in a triangle or a band, cost nothing."""
    columns, start, stop = out.shape[1], 0, len(B)
    while start < stop and _are_zero(A, top, start):
        start += 1
    while start < stop and _are_zero(A, top, stop - 1):
        stop -= 1
    while left < columns:
        if columns - left > 2 * WIDTH and columns >= WIDE and columns - left != 4 * WIDTH:
            left = min(left + WIDE, columns)
            _tile(out, A, B, top, left - WIDE, (0, 0, 0), start, stop)
        elif columns - left > WIDTH and columns >= 2 * WIDTH:
            left = min(left + 2 * WIDTH, columns)
            _tile(out, A, B, top, left - 2 * WIDTH, (0, 0), start, stop)
        else:
            left = min(left + WIDTH, columns)
            _tile(out, A, B, top, left - WIDTH, (0,), start, stop)


@register_jitable(_nrt=False, forceinline=True, **LINKED)
def _are_zero(A, top, k):
    return (A[top, k] == 0.0) & (A[top + 1, k] == 0.0) & (A[top + 2, k] == 0.0) & (A[top + 3, k] == 0.0)


@intrinsic
def _tile(_typing_context, out, A, B, top, left, vectors, start, stop):
    return types.void(out, A, B, types.int64, types.int64, vectors, types.int64, types.int64), _generate


def _generate(context, builder, signature, arguments):
    assert signature.args[0].layout == signature.args[2].layout == "C"
    out, A, B = (context.make_array(signature.args[k])(context, builder, arguments[k]) for k in range(3))
    rows = [builder.add(arguments[3], INDEX(r)) for r in range(ROWS)]
    columns = [builder.add(arguments[4], INDEX(WIDTH * v)) for v in range(signature.args[5].count)]

    def vector_at(array, row, column):
        place = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
        return builder.bitcast(builder.gep(array.data, [place]), DOUBLES.as_pointer())

    totals = [[cgutils.alloca_once_value(builder, DOUBLES([0.0] * WIDTH)) for _ in columns] for _ in rows]
    with cgutils.for_range(builder, arguments[7], start=arguments[6]) as loop:
        loaded = [builder.load(vector_at(B, loop.index, column), align=8) for column in columns]
        for row, sums in zip(rows, totals, strict=True):
            a = builder.load(cgutils.get_item_pointer(context, builder, signature.args[1], A, [row, loop.index]))
            first = builder.insert_element(DOUBLES(None), a, WORD(0))
            spread = builder.shuffle_vector(first, first, ir.VectorType(WORD, WIDTH)(None))
            for b, total in zip(loaded, sums, strict=True):
                builder.store(
                    builder.fadd(builder.load(total), builder.fmul(spread, b, flags=FUSED), flags=FUSED), total
                )
    for row, sums in zip(rows, totals, strict=True):
        for column, total in zip(columns, sums, strict=True):
            builder.store(builder.load(total), vector_at(out, row, column), align=8)
    return context.get_dummy_value()
