# mypy: allow-untyped-defs, allow-untyped-calls, allow-untyped-decorators, disable-error-code="call-arg,attr-defined"
"""The compiled forms of `primitives.py`."""

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic, overload

from lainiotis.native import primitives
from lainiotis.native.linking import LINKED
from lainiotis.native.primitives import LARGE_STATES

BLAS_STATES = 10
INLINED = LINKED | {"forceinline": True}


@intrinsic
def _on_stack(_typing_context, size):
    def generate(context, builder, _signature, _arguments):
        count = context.get_constant(types.intp, size.count**2)
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), size=count)

    return types.CPointer(types.float64)(size), generate


@overload(primitives.new_matrix, inline="always")
def _new_matrix(size):
    if isinstance(size, types.UniTuple):
        return lambda size: numba.carray(_on_stack(size), (len(size), len(size)))
    return lambda size: np.empty((len(size), len(size)))


@overload(primitives.new_vector, inline="always")
def _new_vector(size):
    if isinstance(size, types.UniTuple):
        return lambda size: numba.carray(_on_stack(size), (len(size),))
    return lambda size: np.empty(len(size))


def _is_small(size):
    return isinstance(size, types.UniTuple) or size.dtype == types.uint8


@overload(primitives.if_large, jit_options=INLINED)
def _if_large(size, function, *arguments):
    if _is_small(size):
        return lambda size, function, *arguments: False
    is_sure = size.dtype == types.uint16  # which spares compiling the other way

    def call_if_large(size, function, *arguments):
        if is_sure or len(size) >= LARGE_STATES:
            function(*arguments)
        return is_sure or len(size) >= LARGE_STATES

    return call_if_large


@overload(primitives.by_blas, jit_options=INLINED)
def _by_blas(out, A, B, size):
    if _is_small(size):
        return lambda out, A, B, size: False

    def multiply_if_large(out, A, B, size):
        if len(size) < BLAS_STATES:
            return False
        np.dot(A, B, out)
        return True

    return multiply_if_large


@overload(primitives.each_lane, jit_options=INLINED)
def _each_lane(count):
    return lambda count: range(np.uint64(count))  # an unsigned index needs no test for counting from the end


@overload(primitives.pick, jit_options=INLINED)
def _pick(condition, if_so, if_not):
    return lambda condition, if_so, if_not: if_so if condition else if_not


@overload(primitives.lowest_bit, jit_options=INLINED)
def _lowest_bit(word):
    return lambda word: np.int64(trailing_zeros(word))


@intrinsic
def _call_address(_typing_context, address, argument):
    def generate(context, builder, _signature, arguments):
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [arguments[1]])
        return context.get_dummy_value()

    return types.void(types.int64, types.int64), generate


@overload(primitives.call_back, jit_options=INLINED)
def _call_back(address, argument):
    return lambda address, argument: _call_address(np.int64(address), np.int64(argument))
