# mypy: allow-untyped-defs, allow-untyped-calls, allow-untyped-decorators, disable-error-code="call-arg,attr-defined"
"""`weigh_two` in LLVM's vector instructions.

The loop that numba makes by itself spills its sums and waits for memory. This one keeps ten sums in registers,
shares each load of W between two rows, and fetches the next two rows while it works.
"""

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload

from lainiotis.native.primitives import COLUMNS_AT_A_TIME, weigh_two

WIDTH = 4
DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
INDEX, WORD, BYTE = ir.IntType(64), ir.IntType(32), ir.IntType(8)
FUSED = ("contract",)


@overload(weigh_two, inline="always")
def _weigh_two(z, t, other, W, g, whitening, sums, gaps):
    return lambda z, t, other, W, g, whitening, sums, gaps: _in_vectors(z, t, other, W, g, whitening, sums, gaps)


@intrinsic
def _in_vectors(_typing_context, z, t, other, W, g, whitening, sums, gaps):
    return types.void(z, types.int64, types.int64, W, types.int64, whitening, sums, gaps), _generate


def _generate(context, builder, signature, arguments):
    z, W, whitening, sums, gaps = (
        context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 3, 5, 6, 7)
    )
    g, m = arguments[4], builder.extract_value(z.shape, 1)

    def row_of(array, row):
        return builder.gep(array.data, [builder.mul(row, builder.extract_value(array.shape, 1))])

    def load(row, column, kind=types.float64):
        vector = ir.VectorType(context.get_data_type(kind), WIDTH)
        loaded = builder.load(builder.bitcast(builder.gep(row, [column]), vector.as_pointer()), align=1)
        if isinstance(kind, types.Integer):
            return (builder.sitofp if kind.signed else builder.uitofp)(loaded, DOUBLES)
        return loaded if kind == types.float64 else builder.fpext(loaded, DOUBLES)

    def add_product(total, a, b):
        builder.store(builder.fadd(builder.load(total), builder.fmul(a, b, flags=FUSED), flags=FUSED), total)

    rows, zero = [row_of(z, arguments[k]) for k in (1, 2)], DOUBLES([0.0] * WIDTH)
    weights = [row_of(W, builder.add(g, INDEX(k))) for k in range(4)]
    flags = [row_of(gaps, INDEX(r)) for r in range(2)]
    totals = [[cgutils.alloca_once_value(builder, zero) for _ in range(5)] for _ in rows]
    prefetch_type = ir.FunctionType(ir.VoidType(), [BYTE.as_pointer(), WORD, WORD, WORD])
    prefetch = cgutils.get_or_insert_function(builder.module, prefetch_type, "llvm.prefetch.p0")
    with cgutils.for_range(builder, builder.udiv(m, INDEX(COLUMNS_AT_A_TIME))) as loop:
        first, bits = builder.mul(loop.index, INDEX(COLUMNS_AT_A_TIME)), [BYTE(0), BYTE(0)]
        for row in rows:  # a prefetch past the array's end is harmless
            ahead = builder.gep(row, [builder.add(first, builder.mul(m, INDEX(2)))])
            builder.call(prefetch, [builder.bitcast(ahead, BYTE.as_pointer()), WORD(0), WORD(2), WORD(1)])
        for offset in range(0, COLUMNS_AT_A_TIME, WIDTH):
            column, white = builder.add(first, INDEX(offset)), []
            scale = load(whitening.data, column)
            for r, row in enumerate(rows):
                value = builder.fmul(load(row, column, signature.args[0].dtype), scale)
                is_gap = builder.fcmp_unordered("uno", value, value)
                own = builder.zext(builder.bitcast(is_gap, ir.IntType(WIDTH)), BYTE)
                bits[r] = builder.or_(bits[r], builder.shl(own, BYTE(offset)))
                white.append(builder.select(is_gap, zero, value))
                add_product(totals[r][4], white[r], white[r])
            for k, row in enumerate(weights):
                weight = load(row, column)
                for r in range(2):
                    add_product(totals[r][k], weight, white[r])
        for r in range(2):
            builder.store(bits[r], builder.gep(flags[r], [loop.index]))
    places = [
        *(builder.add(g, INDEX(k)) for k in range(4)),
        builder.sub(builder.extract_value(sums.shape, 1), INDEX(1)),
    ]
    for r in range(2):
        for total, place in zip(totals[r], places, strict=True):
            a, b, c, d = (builder.extract_element(builder.load(total), WORD(k)) for k in range(WIDTH))
            added = builder.fadd(builder.fadd(a, b), builder.fadd(c, d))
            builder.store(added, builder.gep(row_of(sums, INDEX(r)), [place]))
    return context.get_dummy_value()
